"""A forecast's answer in single sentences, with no term that needs a modeller."""

from __future__ import annotations

import math
from collections.abc import Mapping

import xarray as xr

from hawkesflow.model.counts import Count
from hawkesflow.query.forecasts import cuts, outlook
from hawkesflow.query.forecasts import levels as beds
from hawkesflow.query.forecasts.cuts import RANGE, Future
from hawkesflow.query.forecasts.rates import is_rate, so_many, subject, with_sign
from hawkesflow.query.forecasts.seasons import is_seasonal
from hawkesflow.query.forecasts.tables import last_week
from hawkesflow.store.variables.registry import UNCHANGED
from hawkesflow.text import amount, capital
from hawkesflow.views.brief.doubts import few
from hawkesflow.views.phrases import between, date_of, day_words, listed, noun, people

_SURE, _MOST_CUTS = 0.9, 3


def day_text(forecast: xr.Dataset, day: float, short: bool = False) -> str:
    """With no year, which the page's heading has."""
    words = day_words(forecast, float(day), short)
    return words if date_of(forecast, day) is None else words.rpartition(" ")[0]


def named(count: Count) -> str:
    return beds.in_use(count) if count.is_level and count.of.endswith("beds") else noun(count.name)


def heading(forecast: xr.Dataset, count: Count) -> str:
    return capital(subject(forecast, count.name, named(count)))


def main_future(forecast: xr.Dataset) -> Future:
    """A forecast of 1.1.0 has only the expected one."""
    if outlook.has_unchanged(forecast):
        return Future("if nothing changes", forecast, UNCHANGED)
    return fading(forecast)


def fading(forecast: xr.Dataset) -> Future:
    label = "if the season runs as usual" if is_seasonal(forecast) else "if the trend fades"
    return Future(label, forecast, "")


def _last_week(future: Future, count: Count) -> str:
    median, low, high = future.of(f"{count.name}_weekly").sel(quantile=RANGE).values[:, -1]
    end = day_text(future.data, future.data["week_last_day"].values[-1])
    on = "on" if count.is_level else "in the week to"
    many = so_many(future.data, count.name, f"about {people(median, 2)}", named(count))
    return f"{many} {on} {end} (range: {between(low, high, 2)})"


def with_no_change(forecast: xr.Dataset, count: Count) -> str:
    future = main_future(forecast)
    found = beds.passing(forecast, count) if count.is_level else None
    if found is None:
        return f"{future.label}, there will be {_last_week(future, count)}"
    today, end = forecast.attrs["last_day"], forecast["week_last_day"].values[-1]
    early, middle, late = found.days
    sizes = forecast[f"{count.of}_capacity"]
    limit = f"the capacity of {amount(float(sizes.sel(day=today if middle is None else middle)))}"
    if late == today:
        then = _last_week(future, count)
        return f"{named(count)} are over {limit} already, and {future.label} there will be {then}"
    if early is None or middle is None:
        chance, by = beds.chance_text(found.chance), day_text(forecast, end)
        return f"{future.label}, the chance that {named(count)} pass {limit} by {by} is {chance}"
    text = f"{future.label}, {named(count)} pass {limit} around {day_text(forecast, middle)}"
    if late is None:
        return (
            f"{text} (the chance that they do by {day_text(forecast, end)} is {found.chance:.0%})"
        )
    return f"{text} (range: {day_text(forecast, early)} to {day_text(forecast, late)})"


def with_action(forecast: xr.Dataset, count: Count) -> str:
    """What a cut would do or, failing cuts, what is expected."""
    if count.is_level and (text := cuts.smallest_text(forecast, count, day_text, named(count))):
        return text
    if cuts.has_cuts(forecast) and (some := cuts.futures_of(forecast)[1:]):
        first, *rest = some if len(some) <= _MOST_CUTS else (some[0], some[-1])
        lasts = (each.of(f"{count.name}_weekly").sel(quantile=0.5).values[-1] for each in rest)
        more = [
            f"{with_sign(forecast, count.name, people(n, 2))} with {cuts.percent(each.cut)}"
            for each, n in zip(rest, lasts, strict=True)
        ]
        start = day_text(forecast, forecast.attrs["cut_from"])
        text = (
            f"with a cut in transmission of {cuts.percent(first.cut)} after {start}, there would "
        )
        return listed([f"{text}be {_last_week(first, count)}", *more])
    if not outlook.has_unchanged(forecast):
        return "this forecast lets the trend fade, and does not say what comes if nothing changes"
    text = "if the trend fades instead, as it mostly has once people and governments react, there "
    text = "if the season runs as usual instead, there " if is_seasonal(forecast) else text
    text += f"will be {_last_week(fading(forecast), count)}"
    if count.is_level and (found := beds.passing(forecast, count, "")):
        text += f", and the chance of passing capacity is {beds.chance_text(found.chance)}"
    return text


def trend_words(forecast: xr.Dataset) -> str:
    """Unless the direction is known, a doubling time would claim more than the data show."""
    chance, rate = outlook.chance_of_growth(forecast), outlook.measured(forecast, "growth_rate")[0]
    if 1 - _SURE < chance < _SURE:
        return "not clearly rising or falling"
    if (days := math.log(2) / max(abs(rate), 1e-9)) > 365:
        return "level"
    return f"{'doubling' if rate > 0 else 'halving'} about every {max(days, 2):.0f} days"


def of_now(forecast: xr.Dataset, count: Count) -> str:
    seen = day_text(forecast, forecast.attrs["last_seen"])
    text = f"infections were {trend_words(forecast)} when last measured, on {seen}"
    were = "was" if is_rate(forecast, count.name) else "were"
    if count.is_level and (last := beds.last_count(forecast, count.name)):
        many = so_many(forecast, count.name, amount(last[1]), named(count))
        return f"{text}, and there {were} {many} on {day_text(forecast, last[0])}"
    if not count.is_level and (week := last_week(forecast, count.name)):
        many = so_many(forecast, count.name, week[0], named(count))
        return f"{text}, and {many} {were} reported in the last week"
    return text


def of_regions(regions: Mapping[str, xr.Dataset], count: Count) -> str:
    """They come in the order of their need."""
    known = {
        k: at for k, each in regions.items() if count.is_level and (at := beds.passing(each, count))
    }
    if not known:
        rising = [k for k, each in regions.items() if outlook.chance_of_growth(each) >= _SURE]
        some = f"{len(rising) or 'none'} of the {len(regions)} regions"
        text = f"infections are clearly rising in {some}"
        return text + f", fastest in {few(rising[:1])}" * bool(rising)
    days = {label: day for label, each in known.items() if (day := each.days[1]) is not None}
    text = f"if nothing changes, {len(days) or 'none'} of the {len(known)} regions with a capacity "
    text += f"of their own {'is' if len(days) == 1 else 'are'} likely to pass it"
    if not days:
        return text
    first = min(days, key=days.__getitem__)
    beyond = [label for label in known if (cuts.smallest(regions[label], count) or 0) > 1]
    hopeless = f"; no cut is enough in {few(beyond)}" * bool(beyond)
    if known[first].days[2] == regions[first].attrs["last_day"]:
        return f"{text}, and {first} has already{hopeless}"
    return f"{text}, first {first} around {day_text(regions[first], days[first])}{hopeless}"
