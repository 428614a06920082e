"""A forecast's draws, with those of the branching process in the place of some or all."""

import json
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hawkesflow.inference.forecast.first_weeks.branching import Branching, dying_out
from hawkesflow.inference.forecast.first_weeks.cases import coming_reports, past_cases, report_noise
from hawkesflow.inference.forecast.first_weeks.youth import Youth
from hawkesflow.inference.forecast.records import (
    DrawnEpidemics,
    Ending,
    GivenDisease,
    KnownSeries,
    Reports,
)
from hawkesflow.inference.forecast.smoothing.delays import outcome_table
from hawkesflow.inference.forecast.smoothing.history import InfectionHistory
from hawkesflow.inference.forecast.transmission import Transmission
from hawkesflow.model.fields import Array

_PAST, _FADING, _CHAINS, _REPORTS = range(4)  # random streams
_GOLDEN = (5**0.5 - 1) / 2
_RARE = 0.01  # imports a week that a sweep may do without


class FirstWeeks:
    """The branching process of the first series."""

    def __init__(
        self,
        youth: Youth,
        series: Mapping[str, KnownSeries],
        disease: GivenDisease,
        history: InfectionHistory,
        days: Array,
        seed: int,
    ) -> None:
        counts = next(iter(series.values())).counts
        # Chance in one place's chains has nothing to do with that in another's.
        self._seed = seed, zlib.crc32(counts.count.round().astype("<i8").tobytes())
        (self._name, self._past), *_ = history.series.items()
        self._table, self._last = outcome_table(self._name, disease, days), history.last
        rng, told = self._stream(_PAST), (history.first, len(history.log_infections) - 1)
        cases = past_cases(history, counts, rng)
        self._process = process = Branching(
            cases, disease, days, report_noise(self._past), told, rng
        )
        # Any first few draws, such as those kept for sweeps, have the same share.
        self._chosen = np.arange(len(process.imports)) // 2 * _GOLDEN % 1 < youth.share
        self._basis = {
            "share": youth.share,
            "reason": youth.reason,
            "dispersion": process.dispersion,
            "is_default": getattr(disease.kernel, "dispersion", 0) is None,
        }

    def mixed(
        self,
        smooth: DrawnEpidemics,
        drawn: Callable[[Transmission], DrawnEpidemics],
        scale: Array | None = None,
    ) -> DrawnEpidemics:
        """The unchanged future with a `scale` on μ, or else the expected one.

        `drawn` gives the outcomes and levels that follow from infections.
        """
        process, last = self._process, self._last
        factor = process.fading(self._stream(_FADING)) if scale is None else scale[:, None]
        chains = process.chains(factor, self._stream(_CHAINS))
        own = drawn(chains.spread)._replace(infections=chains.mean.T.clip(1e-100))
        given = chains.uncounted, process.missed, self._table, self._past
        reported, known = coming_reports(*given, self._stream(_REPORTS)).T, self._known
        reported[:, :known] = smooth.outcomes[self._name].reported[:, :known]
        own.outcomes[self._name] = own.outcomes[self._name]._replace(reported=reported)
        ever = dying_out(chains.to_come[last], chains.spread.rt[last], process.dispersion)
        curves = ("infections", "rt", "growth_rate", "modulation", "susceptible")
        return smooth._replace(
            **{name: self._either(getattr(own, name), getattr(smooth, name)) for name in curves},
            outcomes={
                name: Reports(*map(self._either, own.outcomes[name], each))
                for name, each in smooth.outcomes.items()
            },
            levels={k: self._either(own.levels[k], each) for k, each in smooth.levels.items()},
            ending=Ending(np.exp(-chains.to_come[last:].T), ever, self._basis),
            imports=float(np.where(self._chosen, process.imports, smooth.imports).mean()),
        )

    @property
    def _known(self) -> int:
        return int(self._past.observed.spans.end[-1]) + 1

    def _either(self, own: Array | None, smooth: Array | None) -> Any:
        if own is None or smooth is None:
            return None
        return np.where(self._chosen[:, None], own, smooth)

    def _stream(self, number: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, number])


def as_counted(history: InfectionHistory) -> InfectionHistory:
    """With none of the first series' counts set aside, since each of their cases infects."""
    name, past = next(iter(history.series.items()))
    fitted = past.fitted._replace(weight=np.ones_like(past.fitted.weight))
    return history._replace(series=history.series | {name: past._replace(fitted=fitted)})


def ending_values(draws: DrawnEpidemics, weeks: Mapping[str, Array]) -> dict[str, Array]:
    """One future's chances of an end, from the draws of each outcome's `weeks`."""
    if draws.ending is None:
        return {}
    over = draws.ending.over.mean(axis=0)
    found = {f"{name}_weekly_none": (weeks[name] == 0).mean(axis=0) for name in draws.outcomes}
    unknown = np.full(len(draws.days) - len(over), np.nan)
    return found | {"extinction_probability": np.r_[unknown, over]}


def with_basis(attrs: Mapping[str, Any], draws: DrawnEpidemics) -> dict[str, Any]:
    """A result's attributes. Its model gains what the draws assumed, for sweeps to go on with."""
    basis = draws.ending.basis if draws.ending else {}
    if not (basis or draws.imports):
        return dict(attrs)
    model, kernels = json.loads(attrs["model"]), json.loads(attrs.get("kernels", "[]"))
    for kernel in [model["kernel"], *kernels] if basis.get("is_default") else ():
        kernel["dispersion"] = basis["dispersion"]
    if 7 * draws.imports >= _RARE:
        model["immigrants"]["rate"] = {"type": "constant", "value": round(draws.imports, 6)}
    changed = {"model": model, "first_weeks": basis, "kernels": kernels}
    return {**attrs, **{key: json.dumps(each) for key, each in changed.items() if each}}
