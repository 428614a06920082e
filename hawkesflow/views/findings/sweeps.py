"""What a sweep shows: how much its scenarios change, and against what."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hawkesflow.errors import InputError
from hawkesflow.query.comparison import compare
from hawkesflow.query.populations import (
    has_population,
    levels_of,
    outcomes_of,
    rules_of,
    tracing_of,
)
from hawkesflow.query.sensitivity import indexed_axis, sensitivity
from hawkesflow.query.statistics import chance_above, pooled, summarise
from hawkesflow.query.variables import Selection
from hawkesflow.query.wording import long_name
from hawkesflow.store.axes import is_sampled
from hawkesflow.store.variables.names import DAILY
from hawkesflow.text import capital
from hawkesflow.views.phrases import (
    axis_value,
    between,
    change_words,
    day_words,
    listed,
    noun,
    people,
    rough,
    scenario_words,
    share_text,
    since_words,
)
from hawkesflow.views.plots.scenarios import grid_axes, holding, point_of

_MOST_VALUES, _MOST_SAMPLES, _MOST_CHANCES = 200, 2048, 6
# Even a few runs that die out put the mean at a size that no run has.
_SMALL_AND_LARGE = [0.02, 0.95]


class _Effect(NamedTuple):
    """A scenario's place along an axis, and its ratio to the baseline with a 95% interval."""

    position: int
    ratio: float
    low: float
    high: float


def sweep_findings(selection: Selection, about: str = "") -> list[str]:
    """The baseline is the scenario that is nearest to the model as the spec wrote it.

    They begin with the total that they are `about`, if there is such a one.
    """
    if "day" not in selection.dataset.dims:
        return []
    counts = ["infected", "detected", *outcomes_of(selection.dataset)]
    name = next(filter(selection.offers, sorted(counts, key=lambda each: each != about)), None)
    if name is None:
        return list(_range(selection))
    drivers = list(_driver(holding(selection), name))
    for number, axis in enumerate(_sampled(selection)):
        selection = selection.thinned(axis, 1 if number else _MOST_SAMPLES)
    grid = grid_axes(selection)
    if selection.is_split and "group" in grid and has_population(selection.dataset):
        # A larger group has more cases for its size alone.
        selection = selection.as_rates(selection.per or 100_000)
    base = holding(selection)
    effects = [each for axis in grid[:3] for each in _comparison(selection, axis, name)]
    if not effects:
        total, burden = list(_total(base, name, grid)), list(_burden(base))
        if verdict := selection.dataset.attrs.get("verdict"):
            found = [verdict, *total, *burden]
        elif chance := list(_large_outbreak(base, name)):
            found = [*chance, *total, *burden]
        else:
            found = [*total, *drivers, *_peak(base, name), *burden]
        return found[:3] or list(_range(selection))
    more = [*_outcome_comparison(selection, grid[0], name), *effects[1:], *drivers]
    chances = _large_outbreaks(selection, grid[0], name)
    return [*chances, effects[0], *_total(base, name, grid), *more][:3]


def _sampled(selection: Selection) -> list[str]:
    axes = [axis for axis in selection.axes() if selection.along(axis).size > 1]
    return [axis for axis in axes if is_sampled(selection.dataset, axis)]


def _by(selection: Selection) -> str:
    day = selection.on_headline_day().coordinate("day").item()
    return f"by {day_words(selection.dataset, day)}"


def _counted(selection: Selection, name: str) -> str:
    return noun(name) + (f" per {selection.per:,.10g} people" if selection.per else "")


def _effects(selection: Selection, axis: str, name: str) -> list[_Effect]:
    """The other scenarios along an axis, from the lowest ratio to the highest."""
    own = holding(selection).along(axis)[0]
    view = holding(selection, axis).thinned(axis, _MOST_VALUES).on_headline_day()
    baseline = point_of(selection.at(**{axis: own}), [axis])
    over = next(iter(_sampled(selection)), None)
    found = compare(view, name, baseline, 0.95, over)
    columns = [found.get(f"ratio{end}", found["ratio"]) for end in ("", "_low", "_high")]
    rows = zip(view.along(axis), *(each.values.ravel() for each in columns), strict=True)
    effects = [_Effect(*row) for row in rows if row[0] != own and np.isfinite(row[1])]
    return sorted(effects, key=lambda effect: effect.ratio)


def _change(selection: Selection, axis: str, effect: _Effect) -> str:
    values, own = selection.dataset[axis].values, holding(selection).along(axis)[0]
    return change_words(selection.dataset, axis, values[effect.position], values[own])


def _comparison(selection: Selection, axis: str, name: str) -> Iterator[str]:
    """The scenarios with the fewest and the most, if they lie on both sides of the baseline."""
    if not (effects := _effects(selection, axis, name)):
        return
    least, most = effects[0], effects[-1]
    first, *rest = (
        [least, most] if least.ratio < 1 < most.ratio else [least if least.ratio < 1 else most]
    )
    size, interval = _size(first, _counted(selection, name))
    text = f"{capital(_change(selection, axis, first))}: {size} {_by(selection)}"
    text += f" (95% interval: {interval})" * bool(interval)
    for effect in rest:
        size, interval = _size(effect, "")
        text += f"; {_change(selection, axis, effect)}: {size}" + f" ({interval})" * bool(interval)
    yield text + "."


def _outcome_comparison(selection: Selection, axis: str, main: str) -> Iterator[str]:
    """The scenario with the fewest deaths, or else of the last outcome; its beds and its rule."""
    dataset, base = selection.dataset, holding(selection)
    names = [each for each in outcomes_of(dataset) if each != main]
    name = max(names[::-1], key=lambda each: "death" in each.lower(), default=main)
    if not (effects := _effects(selection, axis, name)):
        return
    effect = effects[0] if effects[0].ratio < 1 else effects[-1]
    size, interval = _size(effect, _counted(selection, name))
    parts = [size + f" ({interval})" * bool(interval)] * (name != main)
    scenarios = (base.at(**{axis: effect.position}), base)
    for level in levels_of(dataset)[:1]:
        peak, usual = (spread_of(each, f"max({level})")[0] for each in scenarios)
        what = _counted(base, level) + since_words(base)
        parts.append(f"a peak of {people(peak)} {what} against {people(usual)}")
    for rule in rules_of(dataset)[:1]:
        days, usual = (spread_of(each.on_headline_day(), rule)[0] for each in scenarios)
        parts.append(f"{days:,.0f} {noun(rule)} against {usual:,.0f}")
    if parts:
        yield f"{capital(_change(selection, axis, effect))}: {listed(parts)}."


def _large_outbreaks(selection: Selection, axis: str, name: str) -> Iterator[str]:
    """Where some runs die out and others take off, their mean says little, and the chance much."""
    view = holding(selection, axis).thinned(axis, _MOST_CHANCES).on_headline_day()
    runs = view.read(name)
    if "replicate" not in runs.dims or _sampled(selection):
        return
    values = runs.transpose(axis, ...).values.reshape(runs.sizes[axis], -1)
    lows, highs = np.quantile(values, _SMALL_AND_LARGE, axis=1)
    if not np.isfinite(values).all() or not (is_split := _takes_off(lows, highs)).any():
        return
    large = _large(highs[is_split].max())
    shares = chance_above(view, name, large, 0.95).values()
    rows = zip(view.coordinate(axis).values, *(s.values.ravel() for s in shares), strict=True)
    parts = [
        f"{share_text(share)} ({'95% interval: ' * (not at)}{low:.0%} to {high:.0%}) with "
        + f"{long_name(view.dataset[axis])} = " * (not at)
        + axis_value(view.dataset, axis, value)
        for at, (value, share, low, high) in enumerate(rows)
    ]
    what = f"more than {rough(large)} {_counted(view, name)} {_by(view)}"
    yield f"The chance of {what} is {'; '.join(parts)}."


def _large_outbreak(base: Selection, name: str) -> Iterator[str]:
    """The same for one scenario, with the size of those that take off."""
    last = base.on_headline_day()
    runs = last.read(name)
    if "replicate" not in runs.dims or _sampled(base):
        return
    values = runs.values.ravel()
    least, most = np.quantile(values, _SMALL_AND_LARGE)
    if _takes_off(least, most):
        large = _large(most)
        share, low, high = (s.values.item() for s in chance_above(last, name, large, 0.95).values())
        yield (
            f"The chance of more than {rough(large)} {_counted(base, name)} {_by(base)} is "
            f"{share_text(share)} (95% interval: {low:.0%} to {high:.0%}). Such an outbreak "
            f"typically has {people(np.median(values[values > large]))}."
        )


def _takes_off(low: Any, high: Any) -> Any:
    """Whether two quantiles of the runs are those of outbreaks that may die out or not."""
    return high > np.maximum(50 * low, 100)


def _large(high: float) -> float:
    """A round size between the outbreaks that die out and those that take off."""
    return float(10 ** np.floor(np.log10(high / 10)))


def _size(effect: _Effect, what: str) -> tuple[str, str]:
    """Such as `79% fewer infections`, and `78% to 80%`."""
    _, ratio, low, high = effect
    if abs(ratio - 1) < 5e-4 and not high - low > 1e-3:
        return f"no change in {what}" if what else "no change", ""
    has_interval, low = bool(low < high), max(low, 0)
    places = int(abs(ratio - 1) < 0.1 or ratio < 0.01)
    # An interval is rounded outward, so that a narrow one is still one.
    steps = 10 if ratio >= 2 else 10 ** (2 + places)
    low, high = np.floor(low * steps) / steps, np.ceil(high * steps) / steps
    if ratio >= 2:
        ends = [f"{each:.1f}" if each < 10 else rough(each) for each in (ratio, low, high)]
        return f"{ends[0]} times as many {what}".strip(), " to ".join(ends[1:]) * has_interval
    size = f"{_percent(ratio, places)} {'fewer' if ratio < 1 else 'more'} {what}".strip()
    ends = [_percent(low, places), _percent(high, places)]
    if low < 1 < high:
        return size, f"{ends[0]} fewer to {ends[1]} more" * has_interval
    return size, " to ".join(ends[:: -1 if ratio < 1 else 1]) * has_interval


def _percent(ratio: float, places: int) -> str:
    return "over 99.9%" if 0 < ratio < 5e-4 else f"{abs(ratio - 1):.{places}%}"


def spread_of(selection: Selection, name: str) -> tuple[float, str]:
    """One scenario's value, and in words its range over the runs or the samples."""
    values, sampled = selection.read(name), _sampled(selection)
    if sampled:
        every = pooled(values, sampled).values
        low, middle, high = np.quantile(every, [0.025, 0.5, 0.975])
        is_doubt = selection.dataset[sampled[0]].attrs.get("design") == "draws"
        basis = "95% interval: {}" if is_doubt else "{} in 95% of the samples"
        return middle, f" ({basis.format(between(low, high))})" * bool(low < high)
    mean = summarise(selection, name, "mean")["mean"].values.item()
    with suppress(InputError):
        low, high = (each.values.item() for each in summarise(selection, name, "q5,q95").values())
        if low < high:
            text = f"{between(low, high)} in 90% of runs"
            if "replicate" in values.dims and _takes_off(low, high):
                small = _large(high)
                text += f"; {share_text(float((values < small).mean()))} stay under {rough(small)}"
            return mean, f" ({text})"
    return mean, ""


def _total(base: Selection, name: str, grid: list[str]) -> Iterator[str]:
    last = base.on_headline_day()
    value, spread = spread_of(last, name)
    if not np.isfinite(value):
        return
    about = "on average" if any(_large_outbreak(base, name)) else "about"
    text = f"{about} {people(value)} {_counted(base, name)} {_by(base)}{spread}"
    if has_population(base.dataset) and not base.per and name == "infected":
        text += f", or {people(spread_of(last.as_rates(100), name)[0])} for every 100 people"
    held = [axis for axis in base.axes() if base.along(axis).size == 1]
    held = [axis for axis in held if base.dataset.sizes[axis] > 1 or axis == "group"]
    scenario = scenario_words(base.dataset, point_of(base, held))
    if grid:
        yield f"The baseline ({scenario}) has {text}."
    else:
        yield capital(text) + f", for {scenario}" * bool(scenario) + "."


def _peak(base: Selection, name: str) -> Iterator[str]:
    base = base.ahead()
    days = base.coordinate("day").values
    if days.size < 3 or np.diff(days).max() > 7 or not base.offers(DAILY + name):
        return
    daily = base.read(DAILY + name)
    # The curve that the plot shows: draws have their median, which a few large ones cannot move.
    centre = "median" if _sampled(base) else "mean"
    runs = daily.transpose(..., "day").values.reshape(-1, days.size)
    curve = getattr(np, centre)(runs, axis=0)
    if np.isnan(curve[1:]).any() or not curve[1:].any():
        return
    top = int(np.nanargmax(curve))
    what, when = f"{people(curve[top])} {_counted(base, name)}", day_words(daily, days[top])
    if top == days.size - 1:
        yield f"They are still rising on {when}, at {what} a day."
    elif top == 0:
        yield f"They are at their highest on {when}, at {what} a day."
    else:
        yield f"The {centre} curve peaks on {when}, at {what} a day."


def _burden(base: Selection) -> Iterator[str]:
    dataset, parts = base.dataset, []
    for name in [*outcomes_of(dataset)[-2:], *tracing_of(dataset), *rules_of(dataset)[:1]]:
        value, spread = spread_of(base.on_headline_day(), name)
        parts += [f"{people(value)} {_counted(base, name)}{spread}"] * bool(np.isfinite(value))
    for name in levels_of(dataset)[:1]:
        value, spread = spread_of(base, f"max({name})")
        peak = f"a peak of {people(value)} {_counted(base, name)}{since_words(base)}{spread}"
        parts += [peak] * bool(value >= 0)
    if parts:
        # The sentence before has said what such ranges are.
        yield re.sub(r" in 9\d% of [a-z ]+|95% interval: ", "", f"That comes with {listed(parts)}.")


def _driver(base: Selection, name: str) -> Iterator[str]:
    """The parameter of a sensitivity study that matters most."""
    if indexed_axis(base.dataset) is None:
        return
    with suppress(InputError, ValueError):
        found = sensitivity(base.on_headline_day(), name, 0.95)
        index = "total" if "total" in found else "mu_star"
        size, low, high = (found[index + end].values.ravel() for end in ("", "_low", "_high"))
        top = int(np.nanargmax(size))
        text = f"{found[index]['parameter'].values[top]} matters most"
        if index == "total":
            ends = f"{max(low[top], 0):.0%} to {min(high[top], 1):.0%}"
            text += f", with a part in {min(size[top], 1):.0%} of the variance"
        else:
            ends = between(low[top], high[top])
            text += f": over its range, it moves {noun(name)} by {people(size[top])}"
        yield f"Of the parameters, {text} (95% interval: {ends})."


def _range(selection: Selection) -> Iterator[str]:
    """For a store with no counts, or whose baseline has no value."""
    last = selection.on_headline_day()
    with suppress(InputError):
        array = last.read(selection.main_variable())
        array = array.sel(quantile=0.5, method="nearest") if "quantile" in array.dims else array
        values = (array.mean("replicate") if "replicate" in array.dims else array).values
        if (values := values[np.isfinite(values)]).size:
            low, high = rough(values.min()), rough(values.max())
            span = low if low == high else f"from {low} to {high}, by scenario"
            yield f"{long_name(array)} on {day_words(array, array['day'].item())}: {span}."
