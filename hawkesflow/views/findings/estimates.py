"""What a forecast, a fit, an inversion or an estimate of R shows, alone or for many groups."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from hawkesflow.query.fits import fitted_size
from hawkesflow.query.forecasts import cuts, first_weeks, outlook, tables
from hawkesflow.query.forecasts import levels as beds
from hawkesflow.query.forecasts.rates import is_rate, so_many, subject, with_sign
from hawkesflow.store.variables.meaning import count_in, series_with
from hawkesflow.store.variables.registry import UNCHANGED
from hawkesflow.text import amount, capital, counted
from hawkesflow.views.phrases import between, day_words, listed, noun, people, rough
from hawkesflow.views.plots.observations import doubted_estimates, flagged_days, last_data_day


class Reproduction(NamedTuple):
    """R on a day. Without an interval, its ends are NaN."""

    day: float
    value: float
    low: float = np.nan
    high: float = np.nan
    level: float = 0.95

    def interval(self) -> str:
        ends = f" ({self.level:.0%} interval: {self.low:.2f} to {self.high:.2f})"
        return ends * bool(self.low < self.high)


def forecast_r(result: xr.Dataset) -> Reproduction:
    return Reproduction(result.attrs["last_seen"], *outlook.measured(result, "rt"))


def fit_r(result: xr.Dataset) -> Reproduction | None:
    days = result["day"].values
    return _modelled_r(result, days[days <= last_data_day(result)].max(initial=days[0]))


def inversion_r(result: xr.Dataset) -> Reproduction | None:
    known = (
        result["reproduction_number"].notnull().values if "reproduction_number" in result else False
    )
    days = result["day"].values[known & ~flagged_days(result, "inversion_flag")]
    return _modelled_r(result, days[-1]) if days.size else None


def rt_r(result: xr.Dataset) -> Reproduction | None:
    days = result["day"].values[result["rt"].notnull().values & ~doubted_estimates(result)[0]]
    ends = (float(result[each].sel(day=days[-1])) for each in ("rt", "rt_low", "rt_high"))
    level = result.attrs.get("rt_level", 0.95)
    return Reproduction(days[-1], *ends, level=level) if days.size else None  # type: ignore[misc]


def _modelled_r(result: xr.Dataset, day: float) -> Reproduction | None:
    if "reproduction_number" not in result:
        return None
    one = result.sel(day=day)
    if "reproduction_number_band" not in one:
        return Reproduction(day, float(one["reproduction_number"]))
    low, high = one["reproduction_number_band"].values[[0, -1]]
    return Reproduction(day, float(one["reproduction_number"]), low, high, 0.9)


def _r_is(result: xr.Dataset, now: Reproduction) -> str:
    return f"R is {now.value:.2f} on {day_words(result, now.day)}{now.interval()}"


def of_forecast(result: xr.Dataset) -> Iterator[str]:
    # Whoever gives a capacity wants to know first whether it holds.
    texts = (beds.capacity_text(result, level, day_words) for level in beds.levels_of(result))
    answers = cuts.answers({"": result}, day_words)
    if passed := [f"{capital(text)}." for text in (*texts, *answers) if text]:
        yield " ".join(passed)
    now, facts = forecast_r(result), dict(outlook.facts(result))
    pace = next(key for key in facts if key in ("Doubling time", "Halving time"))
    text = f"{_r_is(result, now)}, the last day that the data measure. "
    text += f"The chance that it is above 1 is {facts['Chance above 1']}"
    # Unless the direction is known, a doubling time would claim more than the data show.
    is_sure = not now.low < 1 < now.high
    days = facts[pace].partition(" (")[0]
    yield text + f", and infections are {pace.split()[0].lower()} in {days}" * is_sure + "."
    for name in result.attrs["series"][:2]:
        weekly = result[f"{name}_weekly"].sel(quantile=[0.5, 0.025, 0.975]).values.T
        ends = [day_words(result, day) for day in result["week_last_day"].values]
        median, low, high = weekly[0]
        count = count_in(result, name)
        what, on = (beds.in_use(count), "on") if count.is_level else (noun(name), "in the week to")
        text = f"Expect {so_many(result, name, f'about {people(median, 2)}', what)} {on} {ends[0]}"
        text += f" (95% interval: {between(low, high, 2)})"
        if count.is_level and (last := beds.last_count(result, name)):
            text += f", after {amount(last[1])} on {day_words(result, last[0])}"
        elif reported := tables.last_week(result, name):
            so_far, in_the_end = reported[:2]
            text += f", after {with_sign(result, name, in_the_end or so_far)} in the last 7 days"
            text += f" (of which {so_far} are reported so far)" * bool(in_the_end)
        if len(weekly) > 1:
            median, low, high = weekly[-1]
            then = with_sign(result, name, people(median, 2))
            text += f"; and {then} {on} {ends[-1]} ({between(low, high, 2)})"
        text += "." + _turn([result]) * (name == result.attrs["series"][0])
        yield text + _if_unchanged(result, name)
    if first_weeks.is_new(result):
        none = first_weeks.chances_of_none(result, name := result.attrs["series"][0])[0]
        yield (
            f"The chance of no {noun(name)} next week is {none}. If nothing changes and no more "
            f"cases are imported, the chance of dying out is {first_weeks.dying_out(result)}."
        )


def _if_unchanged(result: xr.Dataset, name: str) -> str:
    """The last week."""
    if not outlook.has_unchanged(result):
        return ""
    median, low, high = (
        result[f"{name}_weekly{UNCHANGED}"].sel(quantile=outlook.INTERVAL)[:, -1].values
    )
    on = "on" if count_in(result, name).is_level else "in the week to"
    end = day_words(result, result["week_last_day"].values[-1])
    then = with_sign(result, name, people(median, 2))
    return f" If nothing changes: {then} {on} {end} ({between(low, high, 2)})."


def _turn(forecasts: list[xr.Dataset]) -> str:
    return f" Later, {text}." if (text := outlook.assumed_turn(forecasts)) else ""


def of_fit(result: xr.Dataset) -> Iterator[str]:
    seen = result["day"].values[result["observed_count"].notnull().values]
    if not seen.size:
        return
    first, last = _modelled_r(result, seen[0]), _modelled_r(result, seen[-1])
    if first is not None and last is not None:
        text = f"{_r_is(result, last)}, where the data end"
        if abs(first.value - last.value) >= 0.01:
            way = "down" if last.value < first.value else "up"
            text += f", {way} from {first.value:.2f} on {day_words(result, first.day)}"
        yield text + "."
    end = result.sel(day=seen[-1])
    infected, detected = fitted_size(end), float(end["detected_mean"])
    text = f"The fit has about {people(infected)} infections by {day_words(result, seen[-1])}"
    text += " in all groups together" * ("group" in result.dims)
    if "infected_band" in end:
        text += f" (90% interval: {between(*end['infected_band'].values[[0, -1]])})"
    yield text + f", and {people(detected)} detected cases" * (detected > 0) + "."
    fitted = result["fitted_count"].dropna("day")
    if fitted.size and (day := fitted["day"].values[-1]) > seen[-1]:
        series = result.attrs.get("series", ["detected"])[0]
        is_daily = np.diff(fitted["day"].values)[-1] == 1 or count_in(result, series).is_level
        text = f"If its model holds, expect {people(fitted.values[-1], 2)} {noun(series)} "
        text += f"{'on' if is_daily else 'in the period to'} {day_words(result, day)}"
        if "count_band" in result:
            low, high = result["count_band"].sel(day=day).values[[0, -1]]
            text += f" (90% interval: {between(low, high, 2)})"
        yield text + "."


def of_inversion(result: xr.Dataset) -> Iterator[str]:
    is_known = result["infections"].notnull().values
    known = result.isel(day=is_known & ~flagged_days(result, "inversion_flag", only="incomplete"))
    if known.sizes["day"]:
        total, detected = float(known["infections"].sum()), float(known["detections"].sum())
        last = known["day"].values[-1]
        text = f"The deaths imply about {people(total, 2)} infections by {day_words(result, last)}"
        yield (
            text
            + f", {rough(total / (detected or 1), 2)} for each detected case" * (detected > 0)
            + "."
        )
        top = known.isel(day=int(known["infections"].values.argmax()))
        text = f"They are highest on {day_words(result, top['day'].item())}, at "
        text += f"{people(float(top['infections']), 2)} a day"
        if "infections_low" in top:
            low, high = float(top["infections_low"]), float(top["infections_high"])
            text += f" (90% interval: {between(low, high, 2)})"
        yield text + "."
    if now := inversion_r(result):
        yield f"{_r_is(result, now)}, the last day that is not flagged."


def of_rt(result: xr.Dataset) -> Iterator[str]:
    if (now := rt_r(result)) is None:
        yield "No day has an estimate of R that can be trusted."
        return
    verdict = "growing" if now.low > 1 else "shrinking" if now.high < 1 else ""
    verdict = f"the epidemic was {verdict}" if verdict else "it may have been above or below 1"
    yield f"{_r_is(result, now)}, so {verdict} then."
    if (later := int(result["day"].values[-1] - now.day)) > 0:
        yield f"The data go on for {counted(later, 'more day')}, with no R that can be trusted."
    sound = result.isel(day=result["rt"].notnull().values & ~doubted_estimates(result)[0])
    top = sound.isel(day=int(sound["rt"].values.argmax()))
    if top["day"] != now.day:
        ends = between(float(top["rt_low"]), float(top["rt_high"]))
        when = day_words(result, top["day"].item())
        yield f"It was highest on {when}, at {float(top['rt']):.2f} ({ends})."


def group_findings(
    results: Mapping[str, xr.Dataset], known: Mapping[str, Reproduction], count: int
) -> list[str]:
    """How many of `count` groups grow, and those at both ends."""
    if not known:
        return ["No group has an estimate of R that can be trusted."]
    ranked = sorted(known, key=lambda name: -known[name].value)
    above = [name for name in ranked if known[name].value > 1]
    days = sorted({now.day for now in known.values()})
    some = results[ranked[0]]
    when = " to ".join(day_words(some, day) for day in dict.fromkeys((days[0], days[-1])))
    text = f"R is above 1 in {len(above):,} of {counted(len(known), 'group')} on {when}"
    text += f" (no estimate for {count - len(known):,} more)" * (count > len(known))
    if above and all(now.low < now.high for now in known.values()):
        sure, level = sum(known[name].low > 1 for name in above), known[ranked[0]].level
        text += f". The whole {level:.0%} interval is above 1 in {sure or 'none'} of them"
    ends = [
        f"{word} in {name}, at {known[name].value:.2f}{known[name].interval()}"
        for word, name in (("highest", ranked[0]), ("lowest", ranked[-1]))
    ]
    return [text + ".", f"It is {', and '.join(ends)}."][: 1 + (len(known) > 1)]


def next_week(results: Mapping[str, xr.Dataset]) -> Iterator[str]:
    totals = [each for each in results.values() if "total_of" in each.attrs]
    answers = cuts.answers(results, day_words)
    results = outlook.without_total(results) or results
    some = next(iter(results.values()))
    name, levels = some.attrs["series"][0], beds.levels_of(some)
    texts = (beds.groups_capacity_text(dict(results), level, day_words) for level in levels)
    if passed := [f"{capital(text)}." for text in (*texts, *answers) if text]:
        yield " ".join(passed)
    weeks = {
        group: each[f"{name}_weekly"].sel(horizon=1, quantile=[0.5, 0.025, 0.975]).values
        for group, each in results.items()
        if f"{name}_weekly" in each
    }
    most = sorted(weeks, key=lambda group: -weeks[group][0])[:2]
    parts = [f"{g} ({people(weeks[g][0], 2)}; 95%: {between(*weeks[g][1:], 2)})" for g in most]  # type: ignore[call-arg]
    turn = _turn(list(results.values()))
    what = subject(some, name, noun(name))
    what = f"the highest {what} is" if is_rate(some, name) else f"most {what} are"
    text = f"Next week, {what} expected in {listed(parts)}."
    for total in totals:
        median, low, high = total[f"{name}_weekly"].sel(horizon=1, quantile=outlook.INTERVAL).values
        text += f" In total, expect {people(median, 2)} ({between(low, high, 2)})."
        text += _if_unchanged(total, name)
    yield text + turn


def backtest_findings(backtest: xr.Dataset) -> list[str]:
    """How often what came lay in the intervals, for the first two series."""
    found, suffix = [], "_weekly_observed"
    names = sorted(series_with(backtest, suffix))
    for name in [each for each in backtest.attrs.get("series", names) if each in names][:2]:
        came, levels = backtest[name + suffix].compute(), backtest[f"{name}_weekly"].compute()
        came = came.where(levels.notnull().all("quantile"))
        if not (count := int(came.count())):
            continue
        ends = [levels.sel(quantile=each) for each in (0.025, 0.975, 0.25, 0.75)]
        wide, narrow = (
            int(((a <= came) & (came <= b)).sum()) / count for a, b in (ends[:2], ends[2:])
        )
        what = "the " * is_rate(backtest, name) + subject(backtest, name, noun(name))
        text = f"of {counted(count, 'weekly forecast')} of {what}, the 95% intervals held "
        text += f"what came in {wide:.0%}, and the 50% intervals in {narrow:.0%}"
        errors = abs(levels.sel(quantile=0.5) / came.where(came > 0) - 1)
        misses = [errors.isel(horizon=at).values for at in (0, -1)]
        if all(np.isfinite(each).any() for each in misses):
            first, last = (f"{np.nanmedian(each):.0%}" for each in misses)
            weeks = backtest.sizes["horizon"]
            text += f". The typical miss was {first} a week ahead"
            text += f", and {last} at {weeks} weeks" * (weeks > 1)
        found.append(capital(text) + ".")
    return found
