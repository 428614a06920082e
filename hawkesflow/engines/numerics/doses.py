"""Share a model's doses out among its groups, by size or in an order of priority."""

from bisect import bisect_left

import numpy as np

from hawkesflow.model.fields import Array


def dosed_shares(
    shared: Array, own: Array, size: Array, coverage: Array, turns: Array | None
) -> Array:
    """By node and group, the share of people who have had a dose. Node 0 is before any.

    `shared` has the model's doses by cell, and `own` the groups'. `turns` is by group.
    """
    given = np.zeros((len(shared) + 1, len(size)))
    if turns is None:
        given[1:] = np.cumsum(shared[:, None] / size.sum() + own / size, axis=0)
    else:
        given[1:] = np.cumsum(own / size, axis=0)
        given = _in_turn(np.append(0.0, shared.cumsum()), given, size, coverage, turns)
    return np.minimum(given, coverage)


def _in_turn(shared: Array, own: Array, size: Array, coverage: Array, turns: Array) -> Array:
    """From running totals. Until the next group is covered, each gets a fixed part of the doses."""
    given, is_open = np.tile(coverage, (len(shared), 1)), coverage > 0
    (offset, weight), node, spent = np.zeros((2, len(size))), 0, 0.0

    def shares(nodes: int | slice) -> Array:
        return offset + own[nodes] + shared[nodes, None] * weight

    def covers_a_group(node: int) -> bool:
        return bool((shares(node) >= coverage)[is_open].any())

    while is_open.any():
        is_served = is_open & (turns == turns[is_open].min())
        offset += spent * weight
        weight[:] = is_served / size[is_served].sum()
        offset -= spent * weight
        stop = bisect_left(range(len(shared)), True, node, key=covers_a_group)
        given[node:stop] = shares(slice(node, stop))
        if stop == len(shared):
            break
        before, after = shares(stop - 1), shares(stop)
        (covered,) = np.nonzero(is_open & (after >= coverage))
        parts = (coverage - before)[covered] / np.maximum((after - before)[covered], 1e-300)
        is_open[covered[parts == parts.min()]] = False
        node, spent = stop, np.interp(parts.min(), (0, 1), shared[stop - 1 : stop + 1])
    return given
