"""The cohort engine's inner loop: counts by stage and age, moved one step at a time.

The loop runs in two modes. With draws replaced by their means it is the scheme's own mean, and
sets each step's rates so that this equals the solver's. With those rates it then simulates.
"""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.buckets import BIRTH, Buckets
from hawkesflow.engines.cohort.samplers import (
    binomial,
    burst_size,
    factor_share,
    poisson,
    total_factor,
)
from hawkesflow.engines.compiled import compiled, inlined, inner
from hawkesflow.engines.lookup import Lookup
from hawkesflow.engines.streams import Key, Keys, derive, uniform
from hawkesflow.engines.volterra import ACTIVE, INFECTED, ONSETS, TESTED
from hawkesflow.model.fields import Array

# How far detections may be from the solver's before they, rather than active cases, decide how
# many of a node's onsets count as before it.
_DETECTED_SLACK = 1e-3

# What a step's key is asked for.
_TESTS, _LEAVERS, _ENTRY, _EARLY_ONSETS, _EARLY_ENDS, _LAST, _ROUNDS = range(7)


class Scheme(NamedTuple):
    """A model at one step. The arrays are by cell, and `calibrate` fills all but the first."""

    buckets: Buckets
    normal: Lookup
    dispersion: float  # infinite for none
    burst: float
    poisson_burst: bool
    imports: Array  # expected arrivals
    contact: Array  # infections for a unit of summed rates: about μ·step
    testing: Array  # a case's chance of being found: about ρ·step
    early_onsets: Array  # the share of the onsets rounded to the cell's end that came before it
    early_ends: Array  # the same, for cases that end undetected


class _State(NamedTuple):
    cases: Array  # by bucket
    factors: Array  # by bucket: the sum of the cases' gamma factors, if there is dispersion
    finished: Array  # by stage, and last for BIRTH: cases that have yet to be sent on
    unclaimed: Array  # by stage: the share of them that no next stage has taken yet
    exits: Array  # onsets, ends, and tests, since they were last collected


@compiled
def _new_state(buckets: Buckets) -> _State:
    count, stages = len(buckets.rate), len(buckets.parent) + 1
    return _State(np.zeros(count), np.zeros(count), np.zeros(stages), np.zeros(stages), np.zeros(3))


@inlined
def _split(scheme: Scheme, key: Key, ask: int, cases: float, chance: float, random: bool) -> float:
    if random:
        return binomial(scheme.normal, derive(key, ask), cases, chance)
    return cases * min(chance, 1.0)


@inlined
def _remove(
    scheme: Scheme, state: _State, key: Key, bucket: int, some: float, random: bool
) -> float:
    """Take cases out of a bucket, and return the sum of their factors."""
    cases = state.cases[bucket]
    state.cases[bucket] = cases - some
    if scheme.dispersion == np.inf or not random or some == 0:
        return some
    own_key = derive(derive(key, bucket), 0)
    taken = factor_share(scheme.normal, own_key, some, cases, scheme.dispersion)
    taken *= state.factors[bucket]
    state.factors[bucket] -= taken
    return taken


@inner
def _send_on(scheme: Scheme, state: _State, key: Key, testing: float, random: bool) -> float:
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
        entering = _split(scheme, key, 6 * stage, finished[parent], chance + 1e-12, random)
        finished[parent] -= entering
        skipping = _split(scheme, key, 6 * stage + 1, entering, buckets.skip[stage], random)
        finished[stage] += skipping
        found = _split(scheme, key, 6 * stage + 2, entering - skipping, testing, random)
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
            onsets = _split(
                scheme, key, 6 * stage + 5, finished[stage], chance * (1 + 1e-12), random
            )
            state.exits[0] += onsets
            state.exits[1] += finished[stage] - onsets
            finished[stage] = 0.0
    return pressure


@inner
def _test(scheme: Scheme, state: _State, key: Key, cell: int, random: bool) -> float:
    """Test everybody, and return the summed rates. A case that is found infects for half a cell."""
    buckets, testing = scheme.buckets, scheme.testing[cell]
    weights = state.factors if random and scheme.dispersion < np.inf else state.cases
    pressure = 0.0
    for stage in range(len(buckets.parent)):
        low = buckets.first[stage]
        for bucket in range(low, min(buckets.first[stage + 1], low + cell + 1)):
            if testing > 0 and state.cases[bucket] > 0:
                found = _split(scheme, key, bucket, state.cases[bucket], testing, random)
                state.exits[2] += found
                pressure += (
                    buckets.rate[bucket] * _remove(scheme, state, key, bucket, found, random) / 2
                )
            pressure += buckets.rate[bucket] * weights[bucket]
    return pressure


@inner
def _age(scheme: Scheme, state: _State, key: Key, cell: int, random: bool) -> None:
    """Move everybody up a bucket, less those who finish their stage."""
    buckets, cases, factors = scheme.buckets, state.cases, state.factors
    for stage in range(len(buckets.parent)):
        low, last = buckets.first[stage], buckets.first[stage + 1] - 1
        for bucket in range(min(last, low + cell), low - 1, -1):
            if buckets.leaving[bucket] > 0 and cases[bucket] > 0:
                leaving = _split(
                    scheme, key, bucket, cases[bucket], buckets.leaving[bucket], random
                )
                _remove(scheme, state, key, bucket, leaving, random)
                state.finished[stage] += leaving
            if bucket < last:
                cases[bucket + 1] += cases[bucket]
                factors[bucket + 1] += factors[bucket]
                cases[bucket] = factors[bucket] = 0.0


@inlined
def _collect(state: _State) -> tuple[float, float, float]:
    onsets, ends, tests = state.exits[0], state.exits[1], state.exits[2]
    state.exits[0] = state.exits[1] = state.exits[2] = 0.0
    return onsets, ends, tests


@inlined
def _share(wanted: float, available: float) -> float:
    return min(max(wanted / available, 0.0), 1.0) if available > 0 else 0.5


@compiled
def calibrate(scheme: Scheme, target: Array, entry_rate: float) -> Array:
    """Set the scheme's rates from `target`, the solver's counts by node.

    Returns the mean that the scheme then has: infected, detected and ended undetected, by node.
    `entry_rate` is the mean rate of a case in its first cell.
    """
    state, key, cells = _new_state(scheme.buckets), np.uint64(0), len(scheme.imports)
    totals = np.zeros((3, cells + 1))
    totals[0, 0] = state.finished[BIRTH] = scheme.burst
    random = cells < 0  # False, but not a constant, for which numba would compile everything again
    _send_on(scheme, state, key, 0.0, random)
    for cell in range(cells):
        births = max(target[INFECTED, cell + 1] - target[INFECTED, cell], scheme.imports[cell])
        state.finished[BIRTH] = births / 2
        _send_on(scheme, state, key, 0.0, random)
        tests = target[TESTED, cell + 1] - target[TESTED, cell]
        scheme.testing[cell] = _share(tests, state.cases.sum()) if tests > 0 else 0.0
        pressure = _test(scheme, state, key, cell, random)
        contact = (births - scheme.imports[cell]) / pressure if pressure > 0 else 0.0
        # The generations within one cell must die out, even at a step that is then rejected.
        scheme.contact[cell] = min(contact, 1 / max(entry_rate, 1e-300))
        births = scheme.imports[cell] + scheme.contact[cell] * pressure
        onsets, ends, tests = _collect(state)
        detected, ended = totals[1, cell] + onsets + tests, totals[2, cell] + ends

        _age(scheme, state, key, cell, random)
        state.finished[BIRTH] = births / 2
        _send_on(scheme, state, key, 0.0, random)
        onsets, ends, _ = _collect(state)
        leaving = state.cases.sum() + onsets + ends - target[ACTIVE, cell + 1]
        wanted = target[TESTED, cell + 1] + target[ONSETS, cell + 1]
        early, slack = _share(leaving, onsets + ends) * onsets, _DETECTED_SLACK * wanted
        early = min(max(early, wanted - detected - slack), wanted - detected + slack)
        scheme.early_onsets[cell] = _share(early, onsets)
        early = scheme.early_onsets[cell] * onsets
        scheme.early_ends[cell] = _share(leaving - early, ends)
        state.exits[0], state.exits[1] = onsets - early, (1 - scheme.early_ends[cell]) * ends
        totals[0, cell + 1] = totals[0, cell] + births
        totals[1, cell + 1] = detected + early
        totals[2, cell + 1] = ended + ends - state.exits[1]
    return totals


@inner
def _infect(
    scheme: Scheme, state: _State, key: Key, cell: int, random: bool
) -> tuple[float, float]:
    """Draw a cell's infections. Returns how many, and how many are rounded to its end.

    The others are rounded to its start, and so cause more infections in the same cell.
    """
    pressure = _test(scheme, state, derive(key, _TESTS), cell, random)
    expected = scheme.imports[cell] + scheme.contact[cell] * pressure
    births = late = poisson(scheme.normal, derive(key, _ROUNDS), expected / 2)
    ask = _ROUNDS + 1
    while expected > 0:
        early = poisson(scheme.normal, derive(key, ask), expected / 2)
        if early == 0:
            break
        state.finished[BIRTH] = early
        pressure = _send_on(scheme, state, derive(key, ask + 1), scheme.testing[cell], random)
        expected = scheme.contact[cell] * pressure
        more = poisson(scheme.normal, derive(key, ask + 2), expected / 2)
        births, late, ask = births + early + more, late + more, ask + 3
    return births, late


@compiled
def run_cohorts(scheme: Scheme, keys: Keys, most: float, totals: Array, latest: Array) -> None:
    """Simulate a replicate for each key: infected, detected and ended undetected, by node.

    `totals` keeps its NaN from the node at which a replicate passes `most` infections. `latest`
    is the last infection, in steps from the start.
    """
    random = len(keys) >= 0  # True; see `calibrate`
    for replicate, root in enumerate(keys):
        state, counts = _new_state(scheme.buckets), totals[replicate]
        burst = burst_size(scheme.normal, derive(root, 0), scheme.burst, scheme.poisson_burst)
        counts[0, 0], counts[1, 0], counts[2, 0], state.finished[BIRTH] = burst, 0, 0, burst
        _send_on(scheme, state, derive(root, 1), 0.0, random)
        last_cell, last_births = -1, 0.0
        for cell in range(len(scheme.imports)):
            key = derive(root, 2 + cell)
            births, late = _infect(scheme, state, key, cell, random)
            if not counts[0, cell] + births <= most:
                break
            if births > 0:
                last_cell, last_births = cell, births
            earlier_onsets, earlier_ends, tests = _collect(state)
            _age(scheme, state, derive(key, _LEAVERS), cell, random)
            state.finished[BIRTH] = late
            _send_on(scheme, state, derive(key, _ENTRY), 0.0, random)
            onsets, ends, _ = _collect(state)
            early_onsets = _split(
                scheme, key, _EARLY_ONSETS, onsets, scheme.early_onsets[cell], random
            )
            early_ends = _split(scheme, key, _EARLY_ENDS, ends, scheme.early_ends[cell], random)
            state.exits[0], state.exits[1] = onsets - early_onsets, ends - early_ends
            counts[0, cell + 1] = counts[0, cell] + births
            counts[1, cell + 1] = counts[1, cell] + earlier_onsets + tests + early_onsets
            counts[2, cell + 1] = counts[2, cell] + earlier_ends + early_ends
        if last_cell < 0:
            latest[replicate] = 0.0 if burst > 0 else np.nan
        else:
            # The latest of n times that are uniform in the cell.
            share = uniform(derive(derive(root, 2 + last_cell), _LAST))
            latest[replicate] = last_cell + share ** (1 / last_births)


@compiled
def read_days(
    normal: Lookup, keys: Keys, totals: Array, cells: Array, shares: Array, counts: Array
) -> None:
    """Fill `counts` with infected, detected and active on days that may lie inside cells.

    By day d, each event of cell `cells[d]` has happened with the chance `shares[event, d]`.
    """
    for replicate, root in enumerate(keys):
        key = derive(derive(root, 0), 0)
        for event in range(3):
            cell, count, share = -1, 0.0, 0.0
            for day in range(len(cells)):
                if int(cells[day]) != cell:
                    cell, share = int(cells[day]), 0.0
                    count = totals[replicate, event, cell]
                if shares[event, day] > share:
                    rest = totals[replicate, event, cell + 1] - count
                    chance = (shares[event, day] - share) / (1 - share)
                    count += (
                        binomial(normal, derive(key, 3 * day + event), rest, chance)
                        if rest >= 0
                        else np.nan
                    )
                    share = shares[event, day]
                counts[event, replicate, day] = count
        for day in range(len(cells)):
            infected, detected = counts[0, replicate, day], counts[1, replicate, day]
            if np.isnan(infected + detected + counts[2, replicate, day]):
                counts[0, replicate, day] = counts[1, replicate, day] = counts[
                    2, replicate, day
                ] = np.nan
            else:
                counts[1, replicate, day] = min(detected, infected)
                counts[2, replicate, day] = max(
                    infected - detected - counts[2, replicate, day], 0.0
                )
