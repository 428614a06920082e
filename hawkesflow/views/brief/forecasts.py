"""The brief page of a forecast: of one place, or of regions and their total."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd
import xarray as xr

from hawkesflow.model.counts import Count
from hawkesflow.query.forecasts import cuts, outlook
from hawkesflow.query.forecasts import levels as beds
from hawkesflow.query.forecasts.cuts import RANGE, Future
from hawkesflow.query.forecasts.rates import is_rate, whole_of
from hawkesflow.query.forecasts.seasons import is_seasonal
from hawkesflow.store.variables.meaning import count_in
from hawkesflow.text import capital
from hawkesflow.views.brief import assumptions, sentences
from hawkesflow.views.brief.doubts import in_plain_words
from hawkesflow.views.brief.page import MOST_ROWS, Brief, shortened
from hawkesflow.views.brief.sentences import day_text, heading, named
from hawkesflow.views.phrases import between, day_words, people
from hawkesflow.views.plots.charts import Chart, chart
from hawkesflow.views.plots.cuts import futures_picture
from hawkesflow.views.plots.forecasts import data_picture
from hawkesflow.views.plots.scenarios import time_axis

Results = Mapping[str, xr.Dataset]
Row = dict[str, str]
_short_day = partial(day_text, short=True)
_RANGES = "A range, or a pair in brackets, holds the outcome with a chance of 90%."


def forecast_brief(results: Results) -> Brief:
    """With regions, it is about their total, or else about the one in most need."""
    count = _subject(results)
    regions = outlook.without_total(results) if len(results) > 1 else {}
    order = sorted(regions, key=lambda label: _need(regions[label], count), reverse=True)
    whole = [label for label in results if label not in regions]
    # A total with no capacity would hide the regions that pass theirs.
    is_told = whole and (
        _has_capacity(results[whole[0]], count) or not _any_capacity(results, count)
    )
    label = whole[0] if is_told else order[0]
    place, where = results[label], f"in {shortened(label)}, " * bool(regions)
    answer = [where + sentences.with_no_change(place, count), sentences.with_action(place, count)]
    if regions:
        summary = sentences.of_regions({shortened(k): regions[k] for k in order}, count)
        there = "there, " * outlook.has_unchanged(place)
        answer = [*answer, summary] if is_told else [summary, answer[0], there + answer[1]]
        shown = [*whole, *order][:MOST_ROWS]
        rows = [_region_row(each, results[each], count) for each in shown]
        left = len(results) - len(shown)
        caption = f"These regions are in most need; the full report has {left} more. " * bool(left)
    else:
        answer.append(sentences.of_now(place, count))
        rows = list(_cut_rows(place, count) if cuts.has_cuts(place) else _week_rows(place, count))
        caption = ""
    end = place["week_last_day"].values[-1]
    about = shortened(place.attrs.get("description") or "", 160).rstrip(".")
    about += ". " * bool(about)
    return Brief(
        f"{heading(place, count)} up to {day_words(place, end)}"
        + f": {shortened(label)}" * bool(label and not regions),
        f"{about}With data up to {day_words(place, place.attrs['last_day'])}.",
        [f"{capital(each)}." for each in answer],
        _chart(place, count, shortened(label) * bool(regions)),
        caption + _RANGES + "".join(_other_levels(place, count)),
        pd.DataFrame(rows).fillna("–").replace("-", "–"),
        list(_assumed(place, count, label in regions)),
        in_plain_words(
            {k: each.attrs.get("warnings", ()) for k, each in (regions or results).items()}
        ),
    )


def _has_capacity(forecast: xr.Dataset, count: Count) -> bool:
    return count.is_level and beds.passing(forecast, count) is not None


def _any_capacity(results: Results, count: Count) -> bool:
    return any(_has_capacity(each, count) for each in results.values())


def _subject(results: Results) -> Count:
    """The level that is shortest of room; or else a level that was counted, or the first series."""
    first = next(iter(results.values()))
    if limited := [level for level in beds.levels_of(first) if _any_capacity(results, level)]:
        return max(limited, key=lambda level: max(_need(each, level) for each in results.values()))
    series = [count_in(first, name) for name in first.attrs["series"]]
    return max(series, key=lambda count: count.is_level)


def _need(forecast: xr.Dataset, count: Count) -> tuple[float, ...]:
    """By the cut that it needs, how soon and how likely it passes capacity, and its growth."""
    growth = float(outlook.measured(forecast, "growth_rate")[0])
    if not count.is_level or (found := beds.passing(forecast, count)) is None:
        return -1, 0, 0, growth
    soon = -(found.days[1] if found.days[1] is not None else float("inf"))
    return cuts.smallest(forecast, count) or 0, soon, found.chance, growth


def _futures(forecast: xr.Dataset, count: Count) -> list[Future]:
    if cuts.has_cuts(forecast):
        return cuts.futures_of(forecast, count if count.is_level else None)
    both = [sentences.main_future(forecast), sentences.fading(forecast)]
    return both[: 1 + outlook.has_unchanged(forecast)]


def _chart(forecast: xr.Dataset, count: Count, place: str) -> Chart:
    x, label = time_axis(forecast)
    usual = data_picture(forecast, x, count.name)
    drawn, frame = futures_picture(_futures(forecast, count), x, count.name, usual)
    words = heading(forecast, count)
    if not (count.is_level or whole_of(forecast, count.name)):
        words += " per week" if is_rate(forecast, count.name) else " a week"
    words += " (%)" * (whole_of(forecast, count.name) == 100)
    title = words + f": {place}" * bool(place)
    x_label = label * (x.dtype.kind != "M")
    return chart(drawn, replace(frame, title=title, x=x_label, y=words, size=(860, 340)))


def _ranged(quantiles: xr.DataArray) -> str:
    median, low, high = quantiles.sel(quantile=RANGE).values
    return f"{people(median, 2)} ({between(low, high, 2)})"


def _at_the_end(forecast: xr.Dataset, count: Count) -> str:
    end = _short_day(forecast, forecast["week_last_day"].values[-1])
    return f"{heading(forecast, count)} {'on' if count.is_level else 'in the week to'} {end}"


def _cut_rows(forecast: xr.Dataset, count: Count) -> Iterator[Row]:
    futures = _futures(forecast, count)
    kept = _spread(len(futures), MOST_ROWS - 1)
    for each in (each for at, each in enumerate(futures) if at in kept or each.is_smallest):
        row = {"Transmission": capital(each.label)}
        if _has_capacity(forecast, count):
            cells = cuts.passing_cells(each, count, _short_day)
            row |= zip(("Chance of passing capacity", "When"), cells, strict=True)
        if count.is_level:
            rising = ", still rising" * cuts.is_rising(each, count)
            row[f"Most {named(count)}"] = _ranged(each.of(f"{count.name}_peak")) + rising
        if not _has_capacity(forecast, count):
            for name in outlook.outcomes_of(forecast)[:3]:
                title = _at_the_end(forecast, count_in(forecast, name))
                row[title] = _ranged(each.of(f"{name}_weekly")[:, -1])
        yield row


def _spread(size: int, most: int) -> list[int]:
    """So many positions, with the first and the last."""
    return sorted({round(at * (size - 1) / (most - 1)) for at in range(most)})


def _week_rows(forecast: xr.Dataset, count: Count) -> Iterator[Row]:
    ends, futures = forecast["week_last_day"].values, _futures(forecast, count)
    for at in _spread(len(ends), MOST_ROWS):
        row = {"On" if count.is_level else "Week to": _short_day(forecast, ends[at])}
        for each in futures:
            title = f"{heading(forecast, count)} {each.label}"
            row[title] = _ranged(each.of(f"{count.name}_weekly")[:, at])
        if _has_capacity(forecast, count):
            chance = float(futures[0].of(f"{count.of}_over_capacity").sel(day=ends[at]))
            row[f"Chance of having passed capacity, {futures[0].label}"] = beds.chance_text(chance)
        yield row


def _region_row(label: str, forecast: xr.Dataset, count: Count) -> Row:
    future, trend = sentences.main_future(forecast), sentences.trend_words(forecast)
    trend = "no clear trend" if trend.startswith("not") else trend.replace("about every", "in")
    row = {"Region": shortened(label, 36), "Infections": trend}
    if _has_capacity(forecast, count):
        chance, day = cuts.passing_cells(future, count, _short_day)
        row[f"Chance of passing capacity, {future.label}"], row["When"] = chance, day.split(" (")[0]
        if cuts.has_cuts(forecast):
            row["Smallest cut that is enough"] = cuts.smallest_cell(forecast, count)
        return row
    week = f"{count.name}_weekly"
    what = heading(forecast, count) + f", week {forecast.sizes['horizon']}"
    row[f"{what}, {future.label}"] = _ranged(future.of(week)[:, -1])
    others = _futures(forecast, count)[1:]
    for each in (others[at] for at in _spread(len(others), 3) if others):
        row[capital(each.label)] = people(each.of(week).sel(quantile=0.5).values[-1], 2)
    return row


def _other_levels(forecast: xr.Dataset, count: Count) -> Iterator[str]:
    others = [x for x in beds.levels_of(forecast) if x != count and _has_capacity(forecast, x)]
    for level in others[:2]:
        yield f" Also, {sentences.with_no_change(forecast, level)}."


def _assumed(forecast: xr.Dataset, count: Count, is_region: bool) -> Iterator[str]:
    if outlook.has_unchanged(forecast):
        r, seen = (
            outlook.measured(forecast, "rt")[0],
            day_text(forecast, forecast.attrs["last_seen"]),
        )
        yield (
            f"“No change” means that people go on meeting as they did on {seen}, when 10 infected "
            f"people infected about {10 * r:.0f} others. Measures taken since then do not show in "
            "the data yet, and count as part of a cut."
        )
    if cuts.has_cuts(forecast):
        start = day_text(forecast, forecast.attrs["cut_from"])
        text = f"A cut takes full effect at the end of {start}, and lasts. Which measures would "
        text += "give it is not estimated here."
        if _has_capacity(forecast, count):
            chance = cuts.percent(forecast.attrs["cut_chance"])
            text += f" “Enough” means a chance of at least {chance} of staying under capacity."
        yield text
    elif is_seasonal(forecast):
        yield "“As usual” means that the coming weeks lean on the same weeks of past years."
    else:
        yield "“The trend fades” means that growth slows and waves end, as past ones mostly did."
    yield from assumptions.of_model(json.loads(forecast.attrs["model"]), is_region)
    need = f"The {named(count)} are those needed: nobody is turned away. "
    yield need * _has_capacity(forecast, count) + assumptions.NOT_COVERED
