"""How far the counts are those of a new outbreak, and so how many draws branch."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hawkesflow.inference.forecast.records import GivenDisease, KnownSeries
from hawkesflow.inference.forecast.smoothing.delays import offspring_by_lag
from hawkesflow.model.process import Kernel

# Up to the first number all draws branch, and from the second none, so that nothing jumps.
_FEW = 100, 200  # cases
_EARLY = 5, 7  # generations since the tenth case
_SMALL_START, _NOT_YET_LARGE = (50, 100), (1000, 2000)  # cases in the first week, and in all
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
    first = next(iter(series.values()))
    if (youth := _youth(first, disease)) is None:
        return series, None
    return series, youth


def _youth(series: KnownSeries, disease: GivenDisease) -> Youth | None:
    counts, cases = series.counts, series.counts.count.clip(0)
    is_counted = series.level_of is None and np.allclose(cases, cases.round(), rtol=1e-12, atol=0)
    if not is_counted or series.unit or not cases.any():
        return None
    generation, last, begun = generation_days(disease.kernel), counts.end[-1], counts.end[cases > 0]
    recent = cases[counts.end > last - _YEAR].sum()
    when = "" if recent == cases.sum() else f" in the last {_YEAR} days"
    found = [Youth(_fading(recent, _FEW), f"{recent:,.0f} case{'s' * (int(recent) != 1)}{when}")]
    tenth = min(np.searchsorted(cases.cumsum(), 10), len(cases) - 1)
    age = (last - counts.end[tenth]) / generation
    opening = cases[counts.end < begun[0] + 7].sum()
    share = _fading(age, _EARLY) * _fading(opening, _SMALL_START)
    share *= _fading(cases.sum(), _NOT_YET_LARGE)
    found.append(Youth(share, f"{age:.1f} generations since the tenth case"))
    best = max(found, key=lambda each: each.share)
    return best if best.share > 0 and recent else None


def _fading(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, [1, 0]))
