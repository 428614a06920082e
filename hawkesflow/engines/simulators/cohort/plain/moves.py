"""The moves that make up a step of the cohort engine, each made in many runs at once.

The runs are the *lanes* of every row. They meet the same chances with similar counts, so the
processor foresees their branches and overlaps their draws.
"""

from typing import Any, NamedTuple

from hawkesflow.engines.numerics.compiled import inner, unsigned
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.streams import Keys, derive
from hawkesflow.engines.simulators.cohort.plain.binomials import binomials
from hawkesflow.engines.simulators.cohort.plain.scheme import ARRIVING, DETECTED, PRESSURE
from hawkesflow.engines.simulators.samplers import factor_share, total_factor
from hawkesflow.model.fields import Array

NO_DRAW = 0


class Cohorts(NamedTuple):
    """The state of some runs, by row and lane."""

    cases: Array
    factors: Array  # the sum of the cases' gamma factors; empty if there is no dispersion
    keys: Keys  # those of the present move
    drawn: Array  # room for `binomials`
    normal: Lookup
    dispersion: float


@inner
def rekey(source: Keys, ask: int, target: Keys) -> None:
    for lane in range(unsigned(len(source))):
        target[lane] = derive(source[lane], ask)


@inner
def _move_all(rows: Array, source: int, target: int) -> None:
    for lane in range(unsigned(rows.shape[1])):
        rows[target, lane] += rows[source, lane]
        rows[source, lane] = 0.0


@inner
def split(
    runs: Cohorts, ask: int, source: int, chance: float, taken: int, rest: int, rate: float
) -> bool:
    """Move each case of a row to `taken` with this chance, or else to `rest`. Were there any?

    They add to the pressure at `rate`; those who are taken do so for half a cell.
    """
    cases, factors, drawn, total = runs.cases, runs.factors, runs.drawn, 0.0
    lanes = unsigned(len(runs.keys))
    for lane in range(lanes):
        total += cases[source, lane]
    if total == 0:
        return False
    if chance <= 0:
        weights = factors if len(factors) else cases
        for lane in range(lanes if rate > 0 else unsigned(0)):
            cases[PRESSURE, lane] += rate * weights[source, lane]
        if rest != source:
            _move_all(cases, source, rest)
            if len(factors):
                _move_all(factors, source, rest)
        return True
    binomials(runs.normal, runs.keys, ask, cases[source], chance, drawn)
    for lane in range(lanes):
        count, some = cases[source, lane], drawn[0, lane]
        cases[source, lane] = 0.0
        cases[taken, lane] += some
        cases[rest, lane] += count - some
        if len(factors):
            weight, factors[source, lane] = factors[source, lane], 0.0
            if some > 0 and weight > 0:
                key = derive(derive(runs.keys[lane], ask), NO_DRAW)
                some = weight * factor_share(runs.normal, key, some, count, runs.dispersion)
            else:
                some = 0.0
            factors[rest, lane] += weight - some
            count = weight
        cases[PRESSURE, lane] += rate * (count - some / 2)
    return True


@inner
def send_on(runs: Cohorts, stages: Any, skip: Array, rate: Array, testing: float) -> None:
    """Send the cases that were born or finished a stage to their next one, or out.

    They are tested on arrival, and add to the pressure.
    """
    for number in range(len(stages)):
        stage, ask = stages[number], 6 * number
        if not split(runs, ask, stage.source, stage.claim, ARRIVING, stage.source, 0.0):
            continue
        split(runs, ask + 1, ARRIVING, skip[number], stage.finished, ARRIVING, 0.0)
        for lane in range(unsigned(len(runs.keys) if len(runs.factors) else 0)):
            key, count = derive(runs.keys[lane], ask + 3), runs.cases[ARRIVING, lane]
            runs.factors[ARRIVING, lane] = total_factor(runs.normal, key, count, runs.dispersion)
        split(runs, ask + 2, ARRIVING, testing, DETECTED, stage.first, rate[stage.first])
    for number in range(len(stages)):
        stage, ask = stages[number], 6 * number
        split(runs, ask + 5, stage.finished, stage.onset_claim, stage.exits, stage.exits + 1, 0.0)
