"""A forecast's variables of levels, of their capacities and of their stays."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtri

from hawkesflow.data.counts import on_days
from hawkesflow.inference.forecast.levels.wards import Ward
from hawkesflow.inference.forecast.records import KnownSeries
from hawkesflow.model.fields import Array
from hawkesflow.model.outcomes import Outcome


def over_capacity(level: Array, capacity: Array, is_ahead: Array) -> Array:
    """By day, the share of draws that have been above it on some day of those that are ahead."""
    has_passed = np.maximum.accumulate((level > capacity) & is_ahead, axis=1)
    return np.where(is_ahead, has_passed.mean(axis=0), np.nan)


def known_of_wards(
    wards: Mapping[str, Ward],
    series: Mapping[str, KnownSeries],
    outcomes: Mapping[str, Outcome],
    days: Array,
    quantiles: Array,
) -> Iterator[tuple[str, Array]]:
    """The variables that no future changes."""
    for name, ward in wards.items():
        if name in series:
            counts = series[name].counts
            yield f"{name}_observed", on_days(days, counts.end, counts.count)
        if capacity := outcomes[ward.outcome].capacity:
            yield f"{ward.outcome}_capacity", capacity(days)
        if ward.estimate:
            law, doubt = ward.estimate
            yield f"{ward.outcome}_stay", law.expectation() * np.exp(doubt * ndtri(quantiles))


def with_estimated_stays(model: str, wards: Mapping[str, Ward]) -> str:
    """A model's JSON, for sweeps to go on with."""
    dump = json.loads(model)
    estimates = {ward.outcome: ward.estimate.law for ward in wards.values() if ward.estimate}
    for name, law in estimates.items():
        dump["outcomes"][name]["stay"] = law.model_dump(mode="json")
    return json.dumps(dump) if estimates else model
