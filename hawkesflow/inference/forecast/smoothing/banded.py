"""Weighted least squares in which each equation joins only unknowns that are near in time.

The unknowns are cut into blocks as long as the widest equation. The precision matrix is then
block tridiagonal, and its factor, the band of its inverse and draws all cost in proportion to
the number of days.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtbtrs, dtrtri

from hawkesflow.model.fields import Array

_LEAST_BLOCK = 24  # smaller blocks cost more in Python than they save in arithmetic
_RIDGE = 1e-6


def fading_sums(values: Array, kept: float) -> Array:
    """Running sums along the first axis, each of which keeps this share of the one before."""
    bands = np.repeat([[1], [-kept]], len(values), axis=1)
    sums = dtbtrs(bands, values.reshape(len(values), -1), "L")[0] if values.size else values
    return sums.reshape(values.shape)


class BandedSystem:
    """Equations whose pattern is fixed: entry i is in equation `rows[i]`, on `columns[i]`."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, unknowns: int) -> None:
        first = np.full(rows.max() + 1, unknowns - 1)
        np.minimum.at(first, rows, columns)
        self._size = size = max(int((columns - first[rows]).max()), _LEAST_BLOCK)
        self._unknowns, home = unknowns, first // size
        order = np.argsort(home, kind="stable")
        slot = np.empty_like(home)
        slot[order] = np.arange(len(home)) - np.searchsorted(home[order], home[order])
        blocks, depth = -(-unknowns // size), slot.max() + 1
        self._rows, self._row_places = rows, home * depth + slot
        self._places = self._row_places[rows] * 2 * size + columns - home[rows] * size
        # Each equation, scaled by the root of its weight, over its home block and the next.
        self._design = np.zeros((blocks, depth, 2 * size))
        self._inverses, self._couplings = np.zeros((2, blocks, size, size))
        self._roots = np.zeros(len(home))

    def factor(self, entries: Array, weights: Array) -> None:
        """Take these entries, and the equations' precisions."""
        size, self._roots = self._size, np.sqrt(weights)
        self._design.ravel()[self._places] = entries * self._roots[self._rows]
        grams = self._design.transpose(0, 2, 1) @ self._design
        ridge, carried = _RIDGE * np.eye(size), np.zeros((size, size))
        for block, gram in enumerate(grams):
            upper, failed = dpotrf(gram[:size, :size] + carried + ridge)
            if failed:
                raise np.linalg.LinAlgError("the smoother's equations are singular")
            self._inverses[block] = dtrtri(upper)[0]
            coupling = self._couplings[block] = self._inverses[block].T @ gram[:size, size:]
            carried = gram[size:, size:] - coupling.T @ coupling

    def solve(self, misses: Array, normals: Array | None = None) -> Array:
        """The change of the unknowns that best makes up `misses`, by equation and draw.

        With standard `normals`, by unknown and draw, it is drawn from its posterior.
        """
        size, (blocks, depth, _) = self._size, self._design.shape
        scaled = np.zeros((blocks * depth, misses.shape[1]))
        scaled[self._row_places] = misses * self._roots[:, None]
        pulls = self._design.transpose(0, 2, 1) @ scaled.reshape(blocks, depth, -1)
        halfway, carried = np.empty((blocks, size, misses.shape[1])), 0.0
        for block, pull in enumerate(pulls):
            halfway[block] = self._inverses[block].T @ (pull[:size] + carried)
            carried = pull[size:] - self._couplings[block].T @ halfway[block]
        if normals is not None:
            halfway = halfway + np.zeros(normals.shape[1])
            halfway.reshape(blocks * size, -1)[: self._unknowns] += normals
        later = np.zeros_like(halfway[0])
        for block in reversed(range(blocks)):
            rest = halfway[block] - self._couplings[block] @ later
            later = halfway[block] = self._inverses[block] @ rest
        return halfway.reshape(blocks * size, -1)[: self._unknowns]

    def leverages(self) -> Array:
        """For each equation, the share of its own miss that the solution makes up."""
        size, blocks = self._size, len(self._design)
        gains = self._inverses @ self._couplings
        own = self._inverses @ self._inverses.transpose(0, 2, 1)
        # A root of each pair of blocks' covariance is [[inverse, −gain], [0, 1]] on the later's.
        later = np.zeros((blocks, size, size))
        for block in range(blocks - 1, 0, -1):
            later[block - 1] = own[block] + gains[block] @ later[block] @ gains[block].T
        here, beyond = self._design[..., :size], self._design[..., size:]
        direct, passed = here @ self._inverses, beyond - here @ gains
        shares = np.einsum("bij,bij->bi", direct, direct)
        shares += np.einsum("bij,bij->bi", passed @ later, passed)
        return shares.ravel()[self._row_places]
