"""Contact matrices as arrays, stored by the group that infects so that zeros cost nothing."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, inner, unsigned
from hawkesflow.errors import InputError, RunError
from hawkesflow.model.contacts import Setting
from hawkesflow.model.fields import Array

Indices = NDArray[np.int64]

# With more than this share of entries, it is quicker to keep the zeros too.
_DENSE_SHARE = 0.25
# Up to this size, finding all eigenvalues is quicker than searching for the largest.
_SMALL = 48


class Mixing(NamedTuple):
    """Source j has the entries from first[j] to first[j + 1]. With none at all, all mix alike.

    An entry is C[target][j] / size[j]: times the susceptible of the target, it turns the summed
    kernels of j's cases into infections. A layer holds the settings that share a modulation.
    """

    first: Indices
    target: Indices
    layers: Array  # by layer and entry
    is_dense: bool  # every source has every target, in order

    def sources(self) -> Indices:
        """The source of each entry."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))


def all_alike(sizes: Array) -> Mixing:
    """No matrix: the one layer holds 1 / the number of people."""
    nothing = np.zeros(0, np.int64)
    return Mixing(nothing, nothing, np.array([[1 / sizes.sum()]]), False)


def matrix_of(setting: Setting, names: tuple[str, ...], sizes: Array) -> Array:
    """A setting's contacts, after its options."""
    if isinstance(setting.matrix, dict):
        matrix, place = np.zeros((len(names),) * 2), {name: at for at, name in enumerate(names)}
        for person, row in setting.matrix.items():
            matrix[place[person], [place[other] for other in row]] = list(row.values())
    else:
        matrix = np.array(setting.matrix, dtype=float)
    if setting.transpose:
        matrix = matrix.T
    if setting.shares:
        matrix = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)
    if setting.reciprocal:
        totals = matrix * sizes[:, None]
        matrix = (totals + totals.T) / (2 * sizes[:, None])
    return matrix


@lru_cache(maxsize=8)
def mixing_of(
    layers: tuple[tuple[Setting, ...], ...], names: tuple[str, ...], sizes: tuple[float, ...]
) -> Mixing:
    """The settings of each layer, divided by the largest eigenvalue of the sum of them all."""
    people = np.array(sizes)
    matrices = [np.sum([matrix_of(s, names, people) for s in layer], axis=0) for layer in layers]
    total = np.sum(matrices, axis=0)
    is_dense = bool(np.count_nonzero(total) > _DENSE_SHARE * total.size)
    source, target = np.nonzero((total.T > 0) | is_dense)
    first = np.searchsorted(source, np.arange(len(names) + 1))
    radius = SpectralRadius(source, target, len(names))(total[target, source])
    if radius <= 1e-12 * total.max():
        raise InputError(
            "no chain of contacts leads back to the group that it began in, so the matrix "
            "cannot be scaled to r0. Add contacts within a group"
        )
    values = np.array([each[target, source] for each in matrices])
    # `nonzero` gives a strided view, for which every engine would be compiled a second time.
    return Mixing(first, target.copy(), values / (radius * people[source]), is_dense)


class SpectralRadius:
    """The largest eigenvalue of non-negative matrices whose entries are in the same places.

    Those are in the order of their sources.
    """

    def __init__(self, source: Indices, target: Indices, size: int) -> None:
        self._source, self._target, self._size = source, target, size
        self._vector, self._first = np.ones(size), np.searchsorted(source, np.arange(size + 1))

    @property
    def values_needed(self) -> int:
        """The memory that `each` takes for a row."""
        return len(self._source) if self._size > _SMALL else self._size**2

    def each(self, entries: Array) -> Array:
        """The same for each row of entries. It is NaN where an entry is not finite."""
        radii = np.full(len(entries), np.nan)
        (sound,) = np.nonzero(np.isfinite(entries).all(axis=1))
        if self._size > _SMALL:
            radii[sound] = [self._search(entries[row]) for row in sound]
        elif len(sound):
            radii[sound] = self._all_eigenvalues(entries[sound])
        return radii

    def __call__(self, entries: Array) -> float:
        return float(self.each(entries[None])[0])

    def _all_eigenvalues(self, entries: Array) -> Array:
        matrices = np.zeros((len(entries), self._size, self._size))
        matrices[:, self._target, self._source] = entries
        try:
            return np.abs(np.linalg.eigvals(matrices)).max(axis=1)
        except np.linalg.LinAlgError:
            raise RunError("the largest eigenvalue of the contacts was not found") from None

    def _search(self, entries: Array) -> float:
        """Arnoldi's method, from the last matrix's eigenvector."""
        from scipy import sparse
        from scipy.sparse.linalg import ArpackError, eigs

        matrix = sparse.csc_array((entries, self._target, self._first), (self._size,) * 2)
        # The ratios bound the eigenvalue on both sides. Where they agree, Arnoldi would go on
        # from a random vector.
        ratios = matrix @ self._vector / self._vector
        if np.ptp(ratios) <= 1e-12 * ratios.max():
            return float(ratios.max())
        try:
            values, vectors = eigs(matrix, 1, which="LR", v0=self._vector, tol=1e-10, maxiter=300)
        except ArpackError:
            return float(self._all_eigenvalues(entries[None])[0])
        vector = np.abs(vectors[:, 0])
        self._vector = vector / vector.max() + 1e-9
        return float(values[0].real)


def unmodulated(mixing: Mixing) -> tuple[Array, Array]:
    """Room for the factors and the entries of `modulate`. The factors equal no real ones."""
    return np.full(len(mixing.layers), np.nan), np.zeros(mixing.layers.shape[1])


@inner
def modulate(mixing: Mixing, factors: Array, by_source: Array, entries: Array) -> None:
    """Sum the layers, each times its factor and its row of `by_source`."""
    for entry in range(unsigned(len(entries))):
        entries[entry] = 0.0 if len(mixing.first) else mixing.layers[0, 0]
    for layer in range(len(factors)):
        for source in range(len(mixing.first) - 1):
            factor = factors[layer] * by_source[layer, source]
            for entry in range(unsigned(mixing.first[source]), unsigned(mixing.first[source + 1])):
                entries[entry] += factor * mixing.layers[layer, entry]


@inlined
def spread(mixing: Mixing, entries: Array, pressure: Array, force: Array) -> None:
    """force[i] = Σ entries(i, j) · pressure[j]."""
    groups, alike = unsigned(len(force)), 0.0
    if not len(mixing.first):
        for source in range(groups):
            alike += entries[0] * pressure[source]
    for target in range(groups):
        force[target] = alike
    # Four dense columns at a time take little longer than one.
    together = len(force) // 4 * 4 if mixing.is_dense else 0
    for source in range(0, together, 4):
        a, b, c, d = (
            pressure[source],
            pressure[source + 1],
            pressure[source + 2],
            pressure[source + 3],
        )
        first = unsigned(source) * groups
        for target in range(groups):
            at = first + target
            near = a * entries[at] + b * entries[at + groups]
            at += groups + groups
            force[target] += near + c * entries[at] + d * entries[at + groups]
    for source in range(together, len(mixing.first) - 1):
        weight = pressure[source]
        if weight != 0:
            for entry in range(unsigned(mixing.first[source]), unsigned(mixing.first[source + 1])):
                force[unsigned(mixing.target[entry])] += entries[entry] * weight
