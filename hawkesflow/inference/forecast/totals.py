"""The total of the groups of one date, whose draws are the sums of theirs.

It draws each group again, with the same numbers, so no task has to pass its draws to another.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.data.counts import Counts
from hawkesflow.data.tables.header import listing
from hawkesflow.errors import InputError
from hawkesflow.inference.forecast import results
from hawkesflow.inference.forecast.cuts import after_cut
from hawkesflow.inference.forecast.old_seasons import recent, since, with_old_seasons
from hawkesflow.inference.forecast.records import DrawnEpidemics, Ending, KnownSeries, Reports
from hawkesflow.inference.forecast.results import ForecastQuestion
from hawkesflow.model.capacity import capacities_of
from hawkesflow.model.fields import Array
from hawkesflow.model.outcomes import Outcome
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import Piecewise

TOTAL = "total"
Sums = dict[tuple[str, ...], Array]  # by draw, and then by day or span


def no_total(group: str, error: Exception) -> InputError:
    return InputError(
        f"it would be too low without {group}, which has no forecast: {error} To add up the "
        "others, leave it out with --where."
    )


def total(groups: Mapping[str, ForecastQuestion], model: Model) -> xr.Dataset:
    """Its weeks follow the latest data. Groups whose data end sooner are projected further."""
    asked, lasts = [*groups.values()], {k: results.last_day_of(each) for k, each in groups.items()}
    first, last_day = asked[0], max(lasts.values())
    ends = results.week_ends(first, last_day)
    if any(each.whole for each in first.series.values()):
        raise InputError("shares do not add up. Forecast the whole place's share, with no --total.")
    every = {
        name: each._replace(counts=_summed([q.series[name] for q in asked]), by_delay=None)
        for name, each in first.series.items()
    }
    groups = {k: q._replace(series=recent(q.series, q.disease)) for k, q in groups.items()}
    series = _shared_part(every, asked, [*groups.values()])
    sums: tuple[Sums, Sums] = {}, {}
    spans, kept, imports = [], [], 0.0
    for label, question in groups.items():
        try:
            futures = results.futures_of(question, ends[-1])
        except InputError as error:
            raise no_total(label, error) from None
        both = futures.expected(question.peers), futures.unchanged()
        for own, draws in zip(sums, both, strict=True):
            _add(own, _parts(draws, question.series, series))
        spans.append((draws.first_day, draws.last_seen))
        imports += draws.imports
        kept += [(futures, question)] * first.settings.has_cuts
    frame = draws._replace(
        days=draws.days[-sums[0]["infections",].shape[1] :],
        first_day=max(span[0] for span in spans),
        last_seen=min(span[1] for span in spans),
        last_day=float(last_day),
        cautions=(),
        imports=imports,
    )
    outcomes = {name: _outcome(name, asked, model, frame.days) for name in first.disease.outcomes}
    attrs: dict[str, Any] = first.attrs | {"total_of": len(groups), "warnings": []}
    attrs["model"] = _model(asked, model, outcomes)
    if any(each.unit for each in series.values()):
        attrs["warnings"].append(
            "the values are not whole numbers. If they are rates, their sum is no place's rate."
        )
    if behind := [label for label, day in lasts.items() if day < last_day]:
        attrs["warnings"].append(
            f"the data of {listing(behind)} end before the others', and are projected to their end."
        )
    disease = first.disease._replace(outcomes=outcomes)
    wards = {name: ward._replace(estimate=None) for name, ward in futures.wards.items()}
    whole = first._replace(series=series, disease=disease, attrs=attrs)
    expected, unchanged = (_drawn(frame, each) for each in sums)

    def with_cut(day: float, cut: float) -> DrawnEpidemics:
        found: Sums = {}
        for each, question in kept:
            _add(found, _parts(after_cut(each, day, cut), question.series, series))
        return _drawn(frame, found)

    result = results.as_dataset(whole, ends, expected, unchanged, wards)
    result = results.add_cuts(result, whole, unchanged, with_cut)
    return with_old_seasons(result, every, series, disease)


def _shared_part(
    summed: Mapping[str, KnownSeries],
    wholes: Sequence[ForecastQuestion],
    parts: Sequence[ForecastQuestion],
) -> Mapping[str, KnownSeries]:
    """The weeks that every group smooths day by day."""
    name, pairs = next(iter(summed)), zip(wholes, parts, strict=True)
    cut = [part.series[name].counts.begin[0] for q, part in pairs if part.series is not q.series]
    if cut and summed[name].counts.begin[-1] < max(cut):
        raise InputError("the groups have no recent week in common to add up.")
    return since(summed, max(cut)) if cut else summed


def _summed(series: Sequence[KnownSeries]) -> Counts:
    """Over the spans for which every group has its counts."""
    each = [one.counts for one in series]
    edges = reduce(np.intersect1d, (counts.edges for counts in each))
    if series[0].level_of is None:
        cuts = reduce(np.intersect1d, (np.r_[counts.begin, counts.end] for counts in each))
        begin, end = cuts[:-1], cuts[1:]
        covered = [_within(counts, counts.end - counts.begin, begin, end) for counts in each]
        is_whole = (np.array(covered) == end - begin).all(axis=0)
        begin, end = begin[is_whole], end[is_whole]
    else:
        end = reduce(np.intersect1d, (counts.end for counts in each))
        begin = end - 1
    if not len(end):
        raise InputError(f"{each[0].place}: the groups have no period in common to add up.")
    count = np.sum([_within(counts, counts.count, begin, end) for counts in each], axis=0)
    edges = np.union1d(edges, np.r_[begin[0], end[-1]])
    days = edges[(edges > begin[0]) & (edges <= end[-1])]
    return replace(each[0], days=days, edges=edges, begin=begin, end=end, count=count, notes=())


def _within(counts: Counts, values: Array, begin: Array, end: Array) -> Array:
    """Of values by span along the last axis, the sums of those that end within other spans."""
    running = np.insert(values.cumsum(axis=-1), 0, 0, axis=-1)
    after, until = (np.searchsorted(counts.end, each, side="right") for each in (begin, end))
    return running[..., until] - running[..., after]


def _parts(
    draws: DrawnEpidemics, own: Mapping[str, KnownSeries], summed: Mapping[str, KnownSeries]
) -> Sums:
    """What adds up. R and μ are infections over a pressure, which does."""
    infections = draws.infections
    parts: Sums = {("infections",): infections, ("growth_rate",): infections * draws.growth_rate}
    parts |= {(name,): infections / getattr(draws, name) for name in ("rt", "modulation")}
    parts |= {(name, "level"): each for name, each in draws.levels.items()}
    # Chances that all groups end multiply, so their logs add. A large epidemic has none.
    never = np.full((len(infections), 1), np.nan)
    over, ever = (draws.ending.over, draws.ending.ever[:, None]) if draws.ending else (never, never)
    parts |= {("over",): np.log(over.clip(1e-300)), ("ever",): np.log(ever.clip(1e-300))}
    for name, reports in draws.outcomes.items():
        parts |= {(name, "expected"): reports.expected, (name, "reported"): reports.reported}
        if name in own and reports.completed is not None:
            counts, whole = own[name].counts, summed[name].counts
            lacking = _within(counts, reports.completed - counts.count, whole.begin, whole.end)
            parts[name, "lacking"], parts[name, "known"] = lacking, whole.count[None]
    return parts


def _add(sums: Sums, parts: Sums) -> None:
    """All end on the same day, and the sums begin with the latest."""
    for key, part in parts.items():
        if key in sums and key[-1] != "known":
            days = min(part.shape[1], sums[key].shape[1])
            part = part[:, -days:] + sums[key][:, -days:]
        sums[key] = part


def _drawn(frame: DrawnEpidemics, sums: Sums) -> DrawnEpidemics:
    infections = sums["infections",]
    outcomes = {
        name: Reports(
            np.ones((1, 1)),
            sums[name, "expected"],
            sums[name, "reported"],
            sums[name, "known"] + sums[name, "lacking"] if (name, "known") in sums else None,
        )
        for name in frame.outcomes
    }
    ending = Ending(np.exp(sums["over",]), np.exp(sums["ever",][:, 0]), {})
    return frame._replace(
        ending=None if np.isnan(ending.ever).any() else ending,
        infections=infections,
        rt=infections / sums["rt",],
        growth_rate=sums["growth_rate",] / infections,
        modulation=infections / sums["modulation",],
        susceptible=None,
        outcomes=outcomes,
        levels={name: sums[name, "level"] for name in frame.levels},
    )


def _outcome(name: str, groups: Sequence[ForecastQuestion], model: Model, days: Array) -> Outcome:
    """With the whole model's capacity, or else the sum of the groups' if each has one."""
    own = [each.disease.outcomes[name] for each in groups]
    whole = capacities_of(model, name).whole
    capacity = whole[0] if len(whole) == 1 else None
    sizes = [each.capacity(days) for each in own if each.capacity]
    if not capacity and len(sizes) == len(own):
        capacity = Piecewise(points=np.c_[days, np.sum(sizes, axis=0)].tolist())
    return own[0].model_copy(update={"capacity": capacity})


def _model(
    groups: Sequence[ForecastQuestion], model: Model, outcomes: Mapping[str, Outcome]
) -> str:
    """The first group's, with everybody's people and beds."""
    dump = json.loads(groups[0].attrs["model"])
    if outcomes:
        dump["outcomes"] = {name: each.model_dump(mode="json") for name, each in outcomes.items()}
    people = [each.disease.population for each in groups]
    if model.groups and all(people):
        dump["population"]["size"] = sum(each.size or 0 for each in people if each)
    return json.dumps(dump)
