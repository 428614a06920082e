"""The cohort engine's state, counts by stage and age, and the moves that make up a step.

Each move takes `random`. Without it, draws are replaced by their means, which gives the scheme's
own mean.
"""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.age_buckets import Buckets
from hawkesflow.engines.numerics.compiled import inlined, inner, signed
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.streams import Key, derive
from hawkesflow.engines.simulators.samplers import binomial, factor_share, total_factor
from hawkesflow.model.fields import Array


class Scheme(NamedTuple):
    """A model at one step. The arrays are by cell, and `calibrate` fills the last four."""

    buckets: Buckets
    normal: Lookup
    dispersion: float  # infinite for none
    burst: float
    poisson_burst: bool
    imports: Array  # expected arrivals
    early_births: Array  # the share of the infections that is rounded to the cell's start
    contact: Array  # infections for a unit of summed rates: about μ·step
    testing: Array  # a case's chance of being found: about ρ·step
    early_onsets: Array  # the share of the onsets rounded to the cell's end that came before it
    early_ends: Array  # the same, for cases that end undetected


class State(NamedTuple):
    cases: Array  # by bucket
    factors: Array  # by bucket: the sum of the cases' gamma factors, if there is dispersion
    finished: Array  # by stage, then BURST and BIRTH: cases that have yet to be sent on
    unclaimed: Array  # by stage: the share of them that no next stage has taken yet
    exits: Array  # onsets, ends, and tests, since they were last collected
    held: Array  # by stage: the burst's onsets and ends that wait for their fixed instant


def new_state(buckets: Buckets) -> State:
    count, stages = len(buckets.rate), len(buckets.parent) + 2
    return State(
        np.zeros(count),
        np.zeros(count),
        np.zeros(stages),
        np.zeros(stages),
        np.zeros(3),
        np.zeros((stages, 2)),
    )


@inner
def clear(state: State) -> None:
    for bucket in range(len(state.cases)):
        state.cases[bucket] = state.factors[bucket] = 0.0
    for stage in range(len(state.finished)):
        state.finished[stage] = state.held[stage, 0] = state.held[stage, 1] = 0.0
    collect(state)


@inlined
def split(scheme: Scheme, key: Key, ask: int, cases: float, chance: float, random: bool) -> float:
    if random:
        return binomial(scheme.normal, derive(key, ask), cases, chance)
    return cases * min(chance, 1.0)


@inlined
def _remove(
    scheme: Scheme, state: State, key: Key, bucket: int, some: float, random: bool
) -> float:
    """Take cases out of a bucket, and return the sum of their factors."""
    cases = state.cases[bucket]
    state.cases[bucket] = cases - some
    if scheme.dispersion == np.inf or not random or some == 0:
        return some
    own_key = derive(derive(key, bucket), signed(0))
    taken = factor_share(scheme.normal, own_key, some, cases, scheme.dispersion)
    taken *= state.factors[bucket]
    state.factors[bucket] -= taken
    return taken


@inner
def send_on(scheme: Scheme, state: State, key: Key, testing: float, random: bool) -> float:
    """Send the cases that were born or finished a stage to their next one, or out.

    They are tested with the chance `testing` on arrival. Returns their summed rates over a cell.
    """
    buckets, finished, unclaimed = scheme.buckets, state.finished, state.unclaimed
    pressure = 0.0
    for stage in range(len(unclaimed)):
        unclaimed[stage] = 1.0
    for stage, parent in enumerate(buckets.parent):
        if finished[parent] == 0:
            continue
        chance = buckets.share[stage] / unclaimed[parent]
        unclaimed[parent] -= buckets.share[stage]
        entering = split(scheme, key, 6 * stage, finished[parent], chance + 1e-12, random)
        finished[parent] -= entering
        skipping = split(scheme, key, 6 * stage + 1, entering, buckets.skip[stage], random)
        finished[stage] += skipping
        found = split(scheme, key, 6 * stage + 2, entering - skipping, testing, random)
        state.exits[2] += found
        staying = factors = entering - skipping - found
        if random:
            factors = total_factor(
                scheme.normal, derive(key, 6 * stage + 3), staying, scheme.dispersion
            )
            found = total_factor(
                scheme.normal, derive(key, 6 * stage + 4), found, scheme.dispersion
            )
        bucket = buckets.first[stage]
        state.cases[bucket] += staying
        state.factors[bucket] += factors
        pressure += buckets.rate[bucket] * (factors + found / 2)
    for stage in range(len(buckets.parent)):
        if finished[stage] > 0:
            chance = buckets.onset_share[stage] / max(unclaimed[stage], 1e-300)
            onsets = split(
                scheme, key, 6 * stage + 5, finished[stage], chance * (1 + 1e-12), random
            )
            exits = state.exits if np.isnan(buckets.fixed_end[stage]) else state.held[stage]
            exits[0] += onsets
            exits[1] += finished[stage] - onsets
            finished[stage] = 0.0
    return pressure


@inner
def find_by_tests(scheme: Scheme, state: State, key: Key, cell: int, random: bool) -> float:
    """Test everybody, and return the summed rates. A case that is found infects for half a cell."""
    buckets, testing = scheme.buckets, scheme.testing[cell]
    weights = state.factors if random and scheme.dispersion < np.inf else state.cases
    pressure = 0.0
    for stage in range(len(buckets.parent)):
        low = buckets.first[stage]
        for bucket in range(low, min(buckets.first[stage + 1], low + cell + 1)):
            if testing > 0 and state.cases[bucket] > 0:
                found = split(scheme, key, bucket, state.cases[bucket], testing, random)
                state.exits[2] += found
                pressure += (
                    buckets.rate[bucket] * _remove(scheme, state, key, bucket, found, random) / 2
                )
            pressure += buckets.rate[bucket] * weights[bucket]
    return pressure


@inner
def age_all(scheme: Scheme, state: State, key: Key, cell: int, random: bool) -> None:
    """Move everybody up a bucket, less those who finish their stage."""
    buckets, cases, factors = scheme.buckets, state.cases, state.factors
    for stage in range(len(buckets.parent)):
        low, last = buckets.first[stage], buckets.first[stage + 1] - 1
        for bucket in range(min(last, low + cell), low - 1, -1):
            if buckets.leaving[bucket] > 0 and cases[bucket] > 0:
                leaving = split(scheme, key, bucket, cases[bucket], buckets.leaving[bucket], random)
                _remove(scheme, state, key, bucket, leaving, random)
                state.finished[stage] += leaving
            if bucket < last:
                cases[bucket + 1] += cases[bucket]
                factors[bucket + 1] += factors[bucket]
                cases[bucket] = factors[bucket] = 0.0


@inlined
def collect(state: State) -> tuple[float, float, float]:
    onsets, ends, tests = state.exits[0], state.exits[1], state.exits[2]
    state.exits[0] = state.exits[1] = state.exits[2] = 0.0
    return onsets, ends, tests


@inlined
def release(buckets: Buckets, state: State, node: int) -> tuple[float, float]:
    """The burst's onsets and ends whose instant has come by a node."""
    onsets = ends = 0.0
    for stage, end in enumerate(buckets.fixed_end):
        if end <= node:
            onsets, ends = onsets + state.held[stage, 0], ends + state.held[stage, 1]
            state.held[stage, 0] = state.held[stage, 1] = 0.0
    return onsets, ends
