"""The Markov chain over the parameters, the unknown infectors and the missing onsets."""

import math
from typing import NamedTuple

from hawkesflow.engines.numerics.compiled import in_place, inner, signed
from hawkesflow.engines.numerics.streams import Keys, derive, skip, uniform
from hawkesflow.engines.outbreaks.likelihood import (
    DISPERSION,
    MEAN,
    R_AFTER,
    SD,
    DayTallies,
    R,
    exposure,
    fill_intervals,
    interval_chance,
    log_exposures,
    log_intervals,
    log_offspring,
)
from hawkesflow.model.fields import Array

OUTSIDE, UNKNOWN = -1, -2
# A day's cases from no listed infector. It explains those that nobody on the list can.
UNLISTED = 1e-5
_LONGEST_MOVE = 5


class CaseFacts(NamedTuple):
    """What the list says. Days count from 0, and the arrays are by case."""

    infector: Array  # its place, OUTSIDE or UNKNOWN
    infected_before: Array  # an unknown infector's onset is before this day, so no circle forms
    seen_by: Array  # if its onset is missing, the last day on which it can lie; otherwise −1
    delay_row: Array
    delays: Array  # by row: the weight of each number of days from an onset to `seen_by`
    change: int  # the first day with R_AFTER
    priors: Array  # by parameter: the median, and the sd of the logarithm, which is 0 if fixed


class ChainState(NamedTuple):
    key: Keys  # of the latest random number
    values: Array
    steps: Array  # of the proposals, in logarithms
    onset: Array
    infector: Array
    infector_day: Array
    shares: Array  # of the serial interval: the present ones, and a proposal's
    weights: Array  # two rows by day
    by_day: Array  # two rows: where each day's cases, and their offspring, begin in `by_case`
    by_case: Array  # two rows of any use


@inner
def _random(state: ChainState) -> float:
    state.key[0] = skip(state.key[0], 1)
    return uniform(derive(state.key[0], 0))


@inner
def _tally(facts: CaseFacts, state: ChainState, tallies: DayTallies) -> None:
    for day in range(len(tallies.cases)):
        tallies.cases[day], tallies.lags[day] = 0, 0
        tallies.known[day], tallies.guessed[day] = 0, 0
    for case in range(len(state.onset)):
        tallies.cases[state.onset[case]] += 1
        if facts.infector[case] >= 0:
            tallies.known[state.infector_day[case]] += 1
        elif state.infector_day[case] >= 0:
            tallies.guessed[state.infector_day[case]] += 1


@inner
def _move_links(facts: CaseFacts, state: ChainState, tallies: DayTallies, reach: int) -> None:
    """Draw each unknown infector's day, given all other links."""
    values, shares, days = state.values, state.shares[0], len(tallies.cases)
    k, rates, chances = values[DISPERSION], state.weights[0], state.weights[1]
    for day in range(days):
        rates[day] = 1 / (
            k + exposure(values, shares, reach, days - 1 - day, facts.change - 1 - day)
        )
        chances[day] = interval_chance(shares, reach, day)
    for case in range(len(state.onset)):
        if facts.infector[case] != UNKNOWN:
            continue
        if state.infector_day[case] >= 0:
            tallies.guessed[state.infector_day[case]] -= 1
        onset, sums = state.onset[case], state.shares[1]
        first, stop = max(onset - reach, 0), min(onset, facts.infected_before[case])
        unlisted = UNLISTED / values[R if onset < facts.change else R_AFTER]
        total = unlisted
        for day in range(first, stop):
            shape = k * tallies.cases[day] + tallies.known[day] + tallies.guessed[day]
            total += shape * rates[day] * chances[onset - day]
            sums[day] = total
        chosen, target = signed(OUTSIDE), total * _random(state)
        if target > unlisted:
            chosen = first
            while chosen < stop - 1 and sums[chosen] < target:
                chosen += 1
            tallies.guessed[chosen] += 1
        state.infector_day[case] = chosen


@inner
def _log_prior(priors: Array, values: Array) -> float:
    total = 0.0
    for which in range(len(values)):
        if priors[which, 1]:
            # The sd's prior is for its ratio to the mean.
            median = priors[which, 0] * (values[MEAN] if which == SD else 1.0)
            total -= (math.log(values[which] / median) / priors[which, 1]) ** 2 / 2
    return total


@inner
def _move_parameters(
    facts: CaseFacts, state: ChainState, tallies: DayTallies, reach: int, gain: float
) -> int:
    """A Metropolis step for each. With a `gain`, the steps adapt. Returns the new reach."""
    values, before, after = state.values, 0, 0
    for case in range(len(state.onset)):
        day = state.infector_day[case]
        if day >= 0:
            after += state.onset[case] >= facts.change
            before += state.onset[case] < facts.change
            if state.onset[case] >= day:
                tallies.lags[state.onset[case] - day] += 1
    present, offspring, intervals = 0.0, 0.0, 0.0
    # The first pass only finds the present terms.
    for which in range(-1, len(values)):
        if which >= 0 and not facts.priors[which, 1]:
            continue
        old, row, new_reach = values[which], int(MEAN <= which <= SD), reach
        if which >= 0:
            values[which] *= math.exp(state.steps[which] * (2 * _random(state) - 1))
        shares, new_offspring, new_intervals = state.shares[row], offspring, intervals
        if row:
            new_reach = fill_intervals(values[MEAN], values[SD], shares)
        if row or which < 0:
            new_intervals = log_intervals(shares, new_reach, tallies)
        if which == DISPERSION or which < 0:
            new_offspring = log_offspring(values[DISPERSION], tallies)
        proposed = (
            log_exposures(values, shares, new_reach, facts.change, tallies)
            + (before * math.log(values[R]) + after * math.log(values[R_AFTER]))
            + (new_offspring + new_intervals + _log_prior(facts.priors, values))
        )
        # Past these bounds, the series of `fill_intervals` would be long.
        is_sane = not row or 1e-3 < values[SD] / values[MEAN] < 20
        is_taken = which < 0 or (is_sane and math.log(_random(state)) < proposed - present)
        if is_taken:
            present, offspring, intervals, reach = proposed, new_offspring, new_intervals, new_reach
            for lag in range((reach + 1) * row):
                state.shares[0, lag] = shares[lag]
        else:
            values[which] = old
        if which >= 0:
            state.steps[which] *= math.exp(gain * (is_taken - 0.4))
    return reach


@inner
def _name_infectors(facts: CaseFacts, state: ChainState, tallies: DayTallies) -> None:
    """Share each day's guessed offspring among its cases, by Pólya's urn."""
    cases, tickets = state.by_case[0], state.by_case[1]
    case_ends, ticket_ends, listed, linked = state.by_day[0], state.by_day[1], 0, 0
    for day in range(len(tallies.cases)):
        case_ends[day], ticket_ends[day] = listed, linked
        listed += int(tallies.cases[day])
        linked += int(tallies.known[day] + tallies.guessed[day])
        tallies.guessed[day] = 0
    for case in range(len(cases)):
        cases[case_ends[state.onset[case]]] = case
        case_ends[state.onset[case]] += 1
        if facts.infector[case] >= 0:
            tickets[ticket_ends[state.infector_day[case]]] = facts.infector[case]
            ticket_ends[state.infector_day[case]] += 1
    k = state.values[DISPERSION]
    for case in range(len(cases)):
        if facts.infector[case] != UNKNOWN:
            continue
        chosen, day = signed(OUTSIDE), state.infector_day[case]
        if day >= 0:
            held = tallies.known[day] + tallies.guessed[day]
            if _random(state) * (held + k * tallies.cases[day]) < held:
                chosen = tickets[ticket_ends[day] - 1 - int(_random(state) * held)]
            else:
                chosen = cases[case_ends[day] - 1 - int(_random(state) * tallies.cases[day])]
            tickets[ticket_ends[day]] = chosen
            ticket_ends[day] += 1
            tallies.guessed[day] += 1
        state.infector[case] = chosen


@inner
def _log_link(facts: CaseFacts, state: ChainState, reach: int, case: int) -> float:
    if state.infector[case] < 0:
        return 0.0
    onset, day = state.onset[case], state.onset[state.infector[case]]
    if facts.infector[case] == UNKNOWN and day >= min(onset, facts.infected_before[case]):
        return -math.inf
    level = state.values[R if onset < facts.change else R_AFTER]
    return math.log(level * interval_chance(state.shares[0], reach, onset - day))


@inner
def _move_onsets(facts: CaseFacts, state: ChainState, reach: int) -> None:
    """A Metropolis step for each missing onset, which takes its links along."""
    child, sibling, last = state.by_case[0], state.by_case[1], state.shares.shape[1] - 1
    for case in range(len(child)):
        child[case] = -1
    for case in range(len(child)):
        infector = state.infector[case]
        if infector >= 0:
            sibling[case], child[infector] = child[infector], case
    k = state.values[DISPERSION]
    for case in range(len(child)):
        if facts.seen_by[case] < 0:
            continue
        old, change = state.onset[case], 0.0
        new = old - _LONGEST_MOVE + int(_random(state) * (2 * _LONGEST_MOVE + 1))
        if not 0 <= new <= facts.seen_by[case]:
            continue
        for day in (old, new):
            state.onset[case], shape, other = day, k, child[case]
            total = math.log(facts.delays[facts.delay_row[case], facts.seen_by[case] - day])
            while other >= 0:
                total += _log_link(facts, state, reach, other)
                shape, other = shape + 1, sibling[other]
            expected = exposure(
                state.values, state.shares[0], reach, last - day, facts.change - 1 - day
            )
            total += _log_link(facts, state, reach, signed(case)) - shape * math.log(k + expected)
            change = total - change
        if not math.log(_random(state)) < change:
            state.onset[case] = old
    for case in range(len(child)):
        if state.infector[case] >= 0:
            state.infector_day[case] = state.onset[state.infector[case]]


@in_place
def advance(
    facts: CaseFacts,
    state: ChainState,
    tallies: DayTallies,
    sweeps: int,
    gain: float,
    values: Array,
    trees: Array,
) -> None:
    """Fill each row of `values`, and of `trees` with onsets and infectors, after so many sweeps."""
    reach, has_gaps = fill_intervals(state.values[MEAN], state.values[SD], state.shares[0]), False
    for day in facts.seen_by:
        has_gaps |= day >= 0
    for draw in range(len(values)):
        for sweep in range(sweeps):
            _tally(facts, state, tallies)
            _move_links(facts, state, tallies, reach)
            reach = _move_parameters(facts, state, tallies, reach, gain)
            if has_gaps or sweep == sweeps - 1:
                _name_infectors(facts, state, tallies)
            if has_gaps:
                _move_onsets(facts, state, reach)
        for which in range(len(state.values)):
            values[draw, which] = state.values[which]
        for case in range(len(state.onset)):
            trees[draw, 0, case], trees[draw, 1, case] = state.onset[case], state.infector[case]
