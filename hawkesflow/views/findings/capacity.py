"""Whether a sweep's scenarios keep within a capacity, such as a number of beds."""

from collections.abc import Iterator, Mapping

import numpy as np

from hawkesflow.engines.passage import day_quantile
from hawkesflow.query.passages import over_capacity
from hawkesflow.query.populations import has_groups, levels_of
from hawkesflow.query.variables import Selection
from hawkesflow.store.axes import is_sampled
from hawkesflow.text import capital
from hawkesflow.views.phrases import day_words, noun, scenario_words, share_text, since_words
from hawkesflow.views.plots.scenarios import grid_axes, holding, point_of

_MOST_SCENARIOS, _MOST_SAMPLES = 6, 500


def capacity_findings(selection: Selection, given: Mapping[str, float | None]) -> Iterator[str]:
    """How often and when each level passes its capacity, which is the model's if none is given."""
    if "day" not in selection.dataset.dims:
        return
    for axis in (axis for axis in selection.axes() if is_sampled(selection.dataset, axis)):
        selection = selection.thinned(axis, _MOST_SAMPLES)
    for level in levels_of(selection.dataset):
        if name := over_capacity(selection, level, given.get(level)):
            yield from _by_scenario(selection, level, name, given.get(level))
        if not given.get(level) and has_groups(selection.dataset) and not selection.is_split:
            yield from _worst_group(holding(selection).split(), level)


def capacity_words(selection: Selection, level: str, given: float | None) -> str:
    """Its size, if it has just one."""
    if given is None and (declared := selection.ahead().capacity(level)) is not None:
        low, high = float(declared.min()), float(declared.max())
        return f"the capacity of {low:,.6g}" if low == high else "capacity"
    return f"{given:,.12g}"


def _by_scenario(selection: Selection, level: str, name: str, given: float | None) -> Iterator[str]:
    """Along the first axis."""
    grid = grid_axes(selection)
    view = holding(selection, *grid[:1])
    scenarios = [view]
    if grid:
        positions = view.thinned(grid[0], _MOST_SCENARIOS).along(grid[0])
        scenarios = [view.at(**{grid[0]: at}) for at in positions]
    parts, has_chance = [], False
    for each in scenarios:
        days = each.read(name).values.ravel()
        if not np.isnan(days).any():
            has_chance = days.size > 1
            scenario = scenario_words(each.dataset, point_of(each, grid[:1]))
            parts.append(_passing(each, days, f" with {scenario}" * bool(grid)))
    held = scenario_words(view.dataset, point_of(view, grid[1:]))
    what = f"{capacity_words(view, level, given)}{since_words(view)}"
    if has_chance:
        ever = "" if since_words(view) else "ever "
        text = f"the chance that {noun(level)} {ever}pass {what} is"
    else:
        text = f"{noun(level)} pass {what}:"
    if parts:
        yield f"{capital(f'at {held}, ' * bool(held) + text)} {'; '.join(parts)}."


def _worst_group(base: Selection, level: str) -> Iterator[str]:
    """The whole may have room while one of its parts has none."""
    if (name := over_capacity(base, level)) is None:
        return
    days = base.read(name).transpose("group", ...).values.reshape(base.along("group").size, -1)
    if not (known := np.flatnonzero(~np.isnan(days).any(axis=1))).size:
        return
    order = np.lexsort((day_quantile(days[known], 0.5), np.isinf(days[known]).mean(axis=1)))
    worst, held = known[order[0]], point_of(base, grid_axes(base.whole()))
    at = f"at {scenario_words(base.dataset, held)}, " * bool(held)
    if np.isinf(days[worst]).all():
        yield capital(f"{at}no group's {noun(level)} pass its own capacity{since_words(base)}.")
        return
    group, rank = (
        base.coordinate("group").values[worst],
        "likeliest" if days[0].size > 1 else "first",
    )
    text = f"{at}the group whose {noun(level)} are {rank} to pass its own capacity is {group}"
    yield f"{capital(text)}: {_passing(base, days[worst], '')}."


def _passing(selection: Selection, days: np.ndarray, scenario: str) -> str:
    """The share of runs that pass, and the day by which half of all have; or one curve's day."""
    median = float(day_quantile(days, 0.5))
    when = day_words(selection.dataset, median, short=True) if np.isfinite(median) else ""
    if days.size == 1:
        return (f"on {when}" if when else "never") + scenario
    return f"{share_text(float(np.isfinite(days).mean()))}{scenario}" + f" (median: {when})" * bool(
        when
    )
