"""The cohort engine's loop in a population: one step after another, for all groups at once.

A step tests for half a cell, moves every case on, infects, and tests for the other half. Without
`random`, draws are replaced by their means, and the corrections are set along the solver's path.
For a model with no doses, waning or dispersion the last three arguments are None, and numba
compiles a shorter loop.
"""

from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.compiled import in_place, inner, unsigned
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.mixing import Mixing, modulate
from hawkesflow.engines.numerics.outcome_chain import INFECTED
from hawkesflow.engines.numerics.rule_tables import (
    CONTACTS,
    MODULATION,
    SUSCEPTIBILITY,
    Control,
    rescale,
)
from hawkesflow.engines.numerics.streams import Keys, derive, uniform
from hawkesflow.engines.simulators.cohort.groups.dosed_cases import (
    MeanCases,
    count_dosed,
    split_by_dose,
)
from hawkesflow.engines.simulators.cohort.groups.first_families import split_by_family
from hawkesflow.engines.simulators.cohort.groups.infections import admit_imports, infect_in_rounds
from hawkesflow.engines.simulators.cohort.groups.lanes import StageLanes
from hawkesflow.engines.simulators.cohort.groups.moves import (
    ACTIVE,
    CATCHING,
    DEPLETES,
    OWED,
    PAST_INTEGRAL,
    PRESSURE,
    SPREADING,
    WAITING,
    ActiveCases,
    clear_cases,
    empty,
    find_by_tests,
    move_on,
    send_on,
)
from hawkesflow.engines.simulators.cohort.groups.stages import BURST
from hawkesflow.engines.simulators.consequences import Followed, Follower, end_day, end_run
from hawkesflow.engines.simulators.immunity import (
    Beginning,
    Immunity,
    ImmunityFlows,
    begin,
    rejoin,
    settle,
    susceptible_in,
    vaccinate,
    wane,
)
from hawkesflow.model.fields import Array

# What a step's key is asked for.
_TESTS, _BY_DOSE, _REJOIN = 0, 2, 4
_MOVES, _ENTRIES, _WANING, _SETTLING, _IMPORTS, _LAST, _ROUNDS, _BY_FAMILY = range(6, 14)
# A cell's levels: μ, the susceptibility, and the mean number of imports.
MU, OPENNESS, IMPORTS = range(3)


class StepTables(NamedTuple):
    """What the loop reads of a `GroupScheme`."""

    beginning: Beginning
    normal: Lookup
    mixing: Mixing
    lanes: StageLanes
    levels: Array  # by cell, level and group
    layers: Array  # by cell and layer of contacts: its modulation
    testing: Array  # by cell, half and group: the hazard of being found; no rows if there is none
    has_imports: bool
    step: float
    span: float  # at a cell's end, over which the rules' factors are averaged
    target: Array  # by cell and group: the solver's infections
    corrections: Array  # by cell and group: the factor on the force that gives them
    unruled: Array  # the same if no rule is ever called, for runs in which none has been
    past: Array  # as `given_past` has it
    families: Array  # as `family_shares` has them; no rows if no outcome needs them


@inner
def _record(
    rows: Array, state: Immunity, node: int, counts: Array, events: Array, needed: int
) -> bool:
    """Returns whether any case may still infect. `needed` has a bit for each row of events."""
    goes_on, at = False, unsigned(node)
    for group in range(unsigned(rows.shape[1])):
        for row in range(ACTIVE + 1):
            counts[row, group, at] = rows[row, group]
        counts[ACTIVE + 1, group, at] = susceptible_in(state, group)
        goes_on |= (rows[ACTIVE, group] != 0) | (rows[PRESSURE, group] > 0)
    for row in range(ACTIVE + 1):
        for group in range(unsigned(rows.shape[1] if needed >> row & 1 else 0)):
            before = counts[row, group, unsigned(node - 1)] if node else 0.0
            events[row, group, at] = rows[row, group] - before
    return goes_on


@in_place
def run_groups(
    tables: StepTables,
    cases: ActiveCases,
    state: Immunity,
    follower: Follower,
    control: Control,
    layers: Array,
    entries: Array,
    keys: Keys,
    most: float,
    random: bool,
    counts: Array,
    latest: Array,
    followed: Followed,
    factors: Array | None,
    flows: ImmunityFlows | None,
    means: MeanCases | None,
) -> None:
    """Simulate a replicate for each key: infected, detected, active and susceptible.

    `counts` is by replicate, count, group and node, and is left as it was from the node at which a
    replicate passes `most` infections. `latest` has that node or 0, the cell of the last infection
    or −1 for the start, and the share of that cell's force that came before it.
    """
    lanes, normal, testing, scales = tables.lanes, tables.normal, tables.testing, control.scales
    rows, events, groups = cases.rows, follower.events, unsigned(cases.rows.shape[1])
    has_rules, a_day = len(control.facts) > 0, round(1 / tables.step)
    is_split, is_open = False, tables.has_imports
    if flows is not None:
        is_split = random and len(events) > 0 and len(flows.undosed) > 0
        is_open = is_open or flows.is_used
    # Without outcomes, only the events that rules watch are ever read.
    needed, has_outcomes = 0, followed.outcomes.shape[1] > 0
    for row in range(ACTIVE + 1 if len(events) else 0):
        needed |= (has_outcomes or is_split) << row
        for rule in range(len(control.signs)):
            needed |= (control.signs[rule, row] != 0) << row
    for replicate, root in enumerate(keys):
        clear_cases(cases)
        if factors is not None:
            empty(factors)
        begin(tables.beginning, normal, state, derive(root, 0), rows[INFECTED], random)
        total, last_cell, last_births, followed_to, cut_at = 0.0, -1, 0.0, 0, 0
        is_ruled, own = not random, counts[replicate]
        for group in range(groups):
            count = cases.waiting[BURST, group] = rows[INFECTED, group]
            rows[PAST_INTEGRAL, group], total = tables.past[0, group], total + count
            rows[OWED, group] = max(tables.past[1, group] - count, 0.0)
            rows[DEPLETES, group] = tables.beginning.groups[group].depletes
        cases.loads[WAITING, BURST] = total
        send_on(lanes, normal, cases, factors, derive(root, 1), random)
        # Their stages count the first cell's pressure themselves.
        for group in range(groups):
            rows[PRESSURE, group] = 0.0
        goes_on = _record(rows, state, 0, own, events, needed)
        if means is not None and is_split:
            split_by_dose(lanes, normal, testing, scales, rows, means, events, root, 0)
        for cell in range(len(tables.corrections)):
            key, has_changed, ends = derive(root, 2 + cell), cell == 0, tables.step * (cell + 1)
            if has_rules and random and cell % a_day == 0:
                end_day(follower, control, root, cell // a_day, followed_to, cell + 1)
                followed_to = cell + 1
            if has_rules:
                has_changed |= rescale(control, ends - tables.span, ends)
            if not (goes_on or is_open):
                _record(rows, state, cell + 1, own, events, needed)
                continue
            for target in range(len(scales) if has_changed else 0):
                for group in range(groups):
                    is_ruled |= scales[target, group] != 1
            for layer in range(len(layers)):
                has_changed |= layers[layer] != tables.layers[cell, layer]
                layers[layer] = tables.layers[cell, layer]
            if has_changed:
                modulate(tables.mixing, layers, scales[CONTACTS:], entries)
            path = tables.corrections if is_ruled else tables.unruled
            levels, corrections = tables.levels[cell], path[cell]
            for group in range(groups):
                rows[SPREADING, group] = levels[MU, group] * scales[MODULATION, group]
                catching = levels[OPENNESS, group] * scales[SUSCEPTIBILITY, group]
                rows[CATCHING, group] = catching * corrections[group] if random else catching
            if len(testing):
                ask = derive(key, _TESTS)
                find_by_tests(
                    lanes, normal, cases, factors, testing[cell, 0], scales, ask, cell, random
                )
            move_on(lanes, normal, cases, factors, derive(key, _MOVES), cell, random)
            send_on(lanes, normal, cases, factors, derive(key, _ENTRIES), random)
            if flows is not None and flows.is_used:
                vaccinate(flows, state, root, 2 * cell, random)
                wane(flows, state, derive(key, _WANING), cell, random)
                rejoin(flows, state, derive(key, _REJOIN), 0.5, random)
                count_dosed(rows, state.newly)
            if tables.has_imports:
                admit_imports(normal, cases, state, levels[IMPORTS], derive(key, _IMPORTS), random)
            ask, wanted = derive(key, _ROUNDS), tables.target[cell]
            births = infect_in_rounds(
                lanes,
                normal,
                tables.mixing,
                entries,
                cases,
                factors,
                state,
                wanted,
                corrections,
                ask,
                random,
            )
            total = total + births
            if not total <= most:
                cut_at = cell + 1
                break
            if births > 0:
                last_cell, last_births = cell, births
            if flows is not None and flows.is_used:
                count_dosed(rows, state.newly)
                rejoin(flows, state, derive(key, _REJOIN + 1), 1.0, random)
                vaccinate(flows, state, root, 2 * cell + 1, random)
                settle(flows, state, derive(key, _SETTLING), random)
            if len(testing):
                ask = derive(key, _TESTS + 1)
                find_by_tests(
                    lanes, normal, cases, factors, testing[cell, 1], scales, ask, cell, random
                )
            goes_on = _record(rows, state, cell + 1, own, events, needed)
            if means is not None and is_split:
                ask = derive(key, _BY_DOSE)
                split_by_dose(lanes, normal, testing, scales, rows, means, events, ask, cell + 1)
            if len(tables.families):
                ask = derive(key, _BY_FAMILY)
                split_by_family(normal, tables.families[cell], events, ask, cell + 1, is_split)
        if len(events) and random:
            end_run(follower, control, root, followed_to, followed, replicate)
        # The latest of n times that are uniform in the cell's force.
        share = uniform(derive(derive(root, 2 + last_cell), _LAST)) ** (1 / max(last_births, 1.0))
        latest[replicate, 0], latest[replicate, 2] = cut_at, share
        latest[replicate, 1] = last_cell if total > 0 else np.nan
