"""The family tree of one exact run."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.arguments import checked_days
from hawkesflow.engines.numerics.streams import Keys
from hawkesflow.engines.result import INSTANT
from hawkesflow.engines.simulators.consequences import uniforms
from hawkesflow.engines.simulators.exact.plain.branching import TOO_MANY, Tree
from hawkesflow.engines.simulators.exact.plain.engine import empty_tree, run
from hawkesflow.engines.simulators.exact.plain.life_tables import biography, world
from hawkesflow.engines.simulators.exact.plain.lives import INFECTED
from hawkesflow.engines.simulators.simulator import checked_keys
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.outcomes import in_order
from hawkesflow.model.process import Model
from hawkesflow.model.staged import Staged


def family_tree(
    model: Model,
    start: float,
    end: float,
    seed: int = 0,
    replicate: int = 0,
    *,
    max_infections: int,
) -> dict[str, NDArray[Any]]:
    """The cases of the run that the exact engine makes for this seed and replicate, as columns.

    `case` numbers them in order of `infected_day`. `parent` is −1 for an immigrant, whose
    `generation` is 0. `detected_day`, and `ended_day` when the case stopped being active, are NaN
    if that was not by `end`. A staged kernel adds `case_class`, tracing `found_by` and
    `interviewed`, and vaccination `vaccinated`, for a dose before the infection.
    """
    start, days = float(start), checked_days(start, end)
    keys = checked_keys(seed, 0, range(replicate, replicate + 1))
    grow = _in_a_population if model.has_feedback else _without_people
    tree = grow(model, start, days, keys, float(max_infections))
    if tree is None:
        raise InputError(
            f"this run has more than {max_infections:,} infections by day {end:g}. "
            "End it sooner, start with fewer cases, or raise max_infections"
        )

    # The sort is stable, and parents are recorded first, so they stay before their children.
    order = np.argsort(tree.time, kind="stable")
    own_keys, parent_keys = tree.key[order], tree.parent[order]
    by_key = np.argsort(own_keys)
    found = by_key[np.searchsorted(own_keys[by_key], parent_keys)]
    parent = np.where(parent_keys == 0, -1, found)
    ended = np.where(tree.exit < end + INSTANT, tree.exit, np.nan)[order]
    columns = {
        "case": np.arange(len(order)),
        "parent": parent,
        "generation": _generations(parent),
        "infected_day": tree.time[order],
        "detected_day": np.where(tree.detected[order], ended, np.nan),
        "ended_day": ended,
    }
    if model.tracing:
        from hawkesflow.engines.simulators.exact.ordered.tracing import ROUTES

        assert isinstance(tree, np.recarray)
        # Tracing finds cases that have ended, too.
        columns["detected_day"] = np.where(tree.route > 0, tree.found, np.nan)[order]
        columns["found_by"] = np.array(ROUTES, dtype=object)[tree.route[order]]
        columns["interviewed"] = tree.is_interviewed[order]
    if any(each.population and each.population.vaccination for each in model.members()):
        assert isinstance(tree, np.recarray)
        columns["vaccinated"] = tree.is_dosed[order]
    kernels = [each.expand() for each in dict.fromkeys(g.kernel for g in model.members())]
    classes = [name for k in kernels for name in (k.present() if isinstance(k, Staged) else [None])]
    group, kind = np.divmod(tree.kind[order], len(classes))
    if any(classes):
        columns["case_class"] = np.array(classes, dtype=object)[kind]
    if model.groups:
        columns["group"] = np.array(list(model.groups), dtype=object)[group]
    return columns | _outcome_days(model, columns, group, own_keys, end)


def _without_people(
    model: Model, start: float, days: Array, keys: Keys, most: float
) -> Tree | None:
    if model.immigrants.count > 2 * most + 100:
        return None
    life, tables = biography(model.kernel), world(model, start, days, days[-1] - start)
    runs = run(life, tables, keys, most, empty_tree(0))
    if runs.outcomes[0] == TOO_MANY:
        return None
    tree = empty_tree(int(runs.tallies[0, INFECTED].sum()))
    run(life, tables, keys, most, tree)
    return tree


def _in_a_population(
    model: Model, start: float, days: Array, keys: Keys, most: float
) -> np.recarray | None:
    from hawkesflow.engines.numerics.group_tables import group_tables
    from hawkesflow.engines.simulators.exact.ordered.engine import OrderedEngine

    if group_tables(model).burst.sum() > 2 * most + 100:
        return None
    engine = OrderedEngine(model.without_outcomes(), start, days, days[-1] - start, most, 1e5)
    return engine.tree(keys)


def _outcome_days(
    model: Model, columns: dict[str, Array], group: Array, keys: Keys, end: float
) -> dict[str, Array]:
    """When each case meets each outcome, and when its stay ends, from the case's own key."""
    days: dict[str, Array] = {}
    is_dosed = columns.get("vaccinated", np.zeros(len(keys), bool))
    for name in in_order(model.outcomes or {}):
        chance, delay, stay = uniforms(keys, zlib.crc32(name.encode()), 3)
        for number, member in enumerate(model.members()):
            outcome = (member.outcomes or {})[name]
            before = (columns | days)[f"{outcome.after}_day"]
            (cases,) = np.nonzero((group == number) & (before <= end + INSTANT))
            left = np.where(is_dosed[cases], outcome.left_by_a_dose, 1.0)
            cases = cases[chance[cases] < left * outcome.probability(before[cases] + INSTANT)]
            begins = days.setdefault(f"{name}_day", np.full(len(keys), np.nan))
            begins[cases] = before[cases] + outcome.delay.outlived_by(delay[cases])
            if outcome.stay is not None:
                ends = days.setdefault(f"{name}_ended_day", np.full(len(keys), np.nan))
                ends[cases] = begins[cases] + outcome.stay.outlived_by(stay[cases])
    return {name: np.where(each <= end + INSTANT, each, np.nan) for name, each in days.items()}


def _generations(parent: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each case's depth in the tree, by pointer doubling."""
    depth = (parent >= 0).astype(np.int64)
    ancestor = np.where(parent >= 0, parent, np.arange(len(parent)))
    while (further := depth[ancestor]).any():
        depth, ancestor = depth + further, ancestor[ancestor]
    return depth
