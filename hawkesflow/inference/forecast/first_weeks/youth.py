"""How far the counts are those of a new outbreak, and so how many draws branch."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkesflow.errors import InputError
from hawkesflow.inference.forecast.records import GivenDisease, KnownSeries
from hawkesflow.inference.forecast.reporting import overdue_days
from hawkesflow.inference.forecast.smoothing.delays import offspring_by_lag
from hawkesflow.inference.forecast.smoothing.spans import usable_spans
from hawkesflow.model.process import Kernel

# Up to the first number all draws branch, and from the second none, so that nothing jumps.
_FEW = 100, 200  # cases
_EARLY = 5, 7  # generations since the tenth case
_SMALL_START, _NOT_YET_LARGE = (50, 100), (1000, 2000)  # cases in the first week, and in all
_IMPORTED = 0.05, 0.1  # the other way round: their share of a few late cases
_YEAR, _LATELY = 365, 6  # days, and generations
_RECORD = 21  # days without a pause, after which zeros are believed


class Youth(NamedTuple):
    """Why the draws branch."""

    share: float  # of the draws
    reason: str
    notes: tuple[str, ...] = ()


def generation_days(kernel: Kernel) -> float:
    offspring = offspring_by_lag(kernel)
    return max(float(offspring @ np.arange(len(offspring)) / max(offspring.sum(), 1e-300)), 1)


def with_youth(
    series: Mapping[str, KnownSeries], disease: GivenDisease
) -> tuple[Mapping[str, KnownSeries], Youth | None]:
    """The first series decides. None for an epidemic that is large or old, a level or a rate."""
    name, first = next(iter(series.items()))
    if (youth := _youth(first, disease)) is None:
        return series, None
    first, notes = _with_last_zeros(first)
    return {**series, name: first}, youth._replace(notes=notes)


def _youth(series: KnownSeries, disease: GivenDisease) -> Youth | None:
    counts, cases = series.counts, series.counts.count.clip(0)
    is_whole = np.allclose(cases, cases.round(), rtol=1e-12, atol=0)
    is_counted = is_whole and series.level_of is None and not series.unit
    if counts.imports is not None and not is_counted:
        raise InputError(
            f"{counts.place}: imported cases are a part of whole counts of new cases, and this is "
            "a level or a rate. Remove --imported (imported: in a spec)."
        )
    if not is_counted or not cases.any():
        return None
    generation, last, begun = generation_days(disease.kernel), counts.end[-1], counts.end[cases > 0]
    # Where zeros are sure and there is no season to go by, an outbreak's end is like its start.
    is_one_outbreak = counts.true_zeros and last - counts.begin[0] < _YEAR
    days = _LATELY * generation if is_one_outbreak and cases.sum() > _FEW[0] else _YEAR
    recent = cases[counts.end > last - days].sum()
    when = "" if recent == cases.sum() else f" in the last {days:.0f} days"
    found = [Youth(_fading(recent, _FEW), f"{recent:,.0f} case{'s' * (int(recent) != 1)}{when}")]
    tenth = min(int(np.searchsorted(cases.cumsum(), 10)), len(cases) - 1)
    age = (last - counts.end[tenth]) / generation
    opening = cases[counts.end < begun[0] + 7].sum()
    share = _fading(age, _EARLY) * _fading(opening, _SMALL_START)
    share *= _fading(cases.sum(), _NOT_YET_LARGE)
    found.append(Youth(share, f"{age:.1f} generations since the tenth case"))
    if counts.imports is not None:
        since = last - _LATELY * generation
        lately = cases[counts.end > since].sum()
        imported = counts.imports[1][counts.imports[0] > since].sum()
        share = _fading(lately, _FEW) * (1 - _fading(imported / max(lately, 1), _IMPORTED))
        found.append(Youth(share, f"{imported:,.0f} of the last {lately:,.0f} cases imported"))
    best = max(found, key=lambda each: each.share)
    return best if best.share > 0 and (recent or is_one_outbreak) else None


def _with_last_zeros(series: KnownSeries) -> tuple[KnownSeries, tuple[str, ...]]:
    """A few cases come in clusters, so zeros after one are true if the reports never paused."""
    counts = series.counts
    if counts.count.clip(0).sum() > _FEW[0]:
        return series, ()
    spans = usable_spans(counts)
    if not len(spans.end) or not overdue_days(spans):
        return series, ()
    earlier = spans.silent[spans.silent < spans.end[-1]]
    has_paused = (earlier[2:] - earlier[:-2] == 2).any()  # for longer than a weekend
    if has_paused or spans.end[-1] - spans.begin[0] < _RECORD:
        return series, ()
    note = (
        f"{counts.place}: the zeros after {counts.show(spans.end[-1:])} are taken as true, since "
        "the reports never paused before. To confirm it, give --true-zeros (true_zeros: true in a "
        "spec). If reports are late, the forecast is too low: end the data there with --to."
    )
    return series._replace(counts=replace(counts, true_zeros=True)), (note,)


def _fading(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, [1, 0]))
