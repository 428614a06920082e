"""The next-generation matrix, as the distinct ways in which one group's case infects another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hawkesflow.engines.numerics.group_tables import GroupTables, Indices
from hawkesflow.engines.numerics.mixing import SpectralRadius
from hawkesflow.model.fields import Array

# Matrices are built for so many entries at a time, and never for all days.
_ENTRIES_AT_ONCE = 2**20


class Routes(NamedTuple):
    """Groups with the same kernel, μ, ρ and rules are one kind.

    If all mix alike, the matrix is between kinds. A term is a route's part in one of its entries.
    """

    kinds: Indices  # by kind: its kernel, modulation and detection, and one of its groups
    sources: Indices  # by source: a kind, and a layer of contacts
    routes: Indices  # by route: its source and its target, in the order of the sources
    term_route: Indices
    term_weight: Array
    entry_starts: Indices  # the terms are in the order of their entries
    entry_kind: Indices
    radius: SpectralRadius

    def parts(self, days: int, size: int | None = None) -> list[slice]:
        """So many days, cut into parts for which `size` values a day fit in memory."""
        some = max(_ENTRIES_AT_ONCE // (size or len(self.routes)), 1)
        return [slice(first, first + some) for first in range(0, days, some)]

    def radii(
        self, days: int, by_route: Callable[[slice], Array], by_kind: Array | None = None
    ) -> Array:
        """Each day's spectral radius, from its factors on the routes and on the sources' kinds."""
        found = []
        for part in self.parts(days, max(len(self.term_route), self.radius.values_needed)):
            entries = by_route(part).take(self.term_route, axis=1) * self.term_weight
            if len(self.entry_starts) < len(self.term_route):
                entries = np.add.reduceat(entries, self.entry_starts, axis=1)
            if by_kind is not None:
                entries *= by_kind[part].take(self.entry_kind, axis=1)
            found.append(self.radius.each(entries))
        return np.concatenate(found)


def routes_of(tables: GroupTables) -> Routes:
    people, mixing, groups = tables.people, tables.mixing, tables.count
    traits = np.stack([people.kernel, people.modulation, people.detection], axis=1)
    alike = [traits, tables.rule_factors.reshape(-1, groups).T]
    if tables.called.shape[2] > 1:
        alike.append(np.packbits(tables.called.reshape(-1, groups), axis=0).T)
    _, example, kind = np.unique(np.hstack(alike), axis=0, return_index=True, return_inverse=True)
    kinds = np.column_stack([traits[example], example])
    if len(mixing.first):
        entry, layer = np.nonzero(mixing.layers.T)
        source, target = mixing.sources()[entry], mixing.target[entry]
        weight, row, size = mixing.layers[layer, entry], target, groups
        source_kind = kind[source]
    else:
        source, target = np.divmod(np.arange(len(kinds) * groups), groups)
        layer, weight = np.zeros_like(source), np.full(len(source), mixing.layers[0, 0])
        row, size, source_kind = kind[target], len(kinds), source
    order = np.argsort(source * size + row, kind="stable")
    places, starts = np.unique((source * size + row)[order], return_index=True)
    codes = (source_kind * len(mixing.layers) + layer) * groups + target
    distinct, route = np.unique(codes[order], return_inverse=True)
    pairs, pair = np.unique(distinct // groups, return_inverse=True)
    sources = np.stack(np.divmod(pairs, len(mixing.layers)), axis=1)
    routes = np.stack([pair, distinct % groups], axis=1)
    radius = SpectralRadius(places // size, places % size, size)
    entry_kind = source_kind[order][starts]
    return Routes(kinds, sources, routes, route, weight[order], starts, entry_kind, radius)
