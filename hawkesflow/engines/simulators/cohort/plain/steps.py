"""The cells of a cohort run, which may be shorter in its first days, and a kernel's tables on them.

A burst's first offspring come from the very tips of its durations, where rounding matters most.
So many models need a short step for a few days only.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.age_buckets import Buckets, buckets
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Kernel


class StepSizes(NamedTuple):
    """Steps of `step` days, of which the first `early` are each cut into `parts` cells."""

    step: float
    early: int = 0
    parts: int = 1

    @property
    def shortest(self) -> float:
        return self.step / self.parts

    def halved(self) -> "StepSizes":
        return StepSizes(self.step / 2, 2 * self.early, self.parts)

    def nodes(self, steps: int) -> NDArray[np.int64]:
        """The edges of the cells of so many steps, in the shortest cells."""
        later = np.arange(self.early, steps + 1) * self.parts
        return np.append(np.arange(self.early * self.parts), later)


def buckets_by_cell(kernel: Kernel, sizes: StepSizes, steps: int) -> Buckets:
    """The buckets, with a row of `skip`, `rate` and `leaving` for each cell, until they repeat.

    A bucket holds those who entered its stage on one node. Their duration is rounded to the two
    nearest nodes, however far apart those are.
    """
    fine = buckets(kernel, sizes.shortest, steps * sizes.parts)
    if sizes.parts == 1:
        return fine._replace(skip=fine.skip[None], rate=fine.rate[None], leaving=fine.leaving[None])
    parts, short_cells, ages = sizes.parts, sizes.early * sizes.parts, np.diff(fine.first)
    counts = np.minimum(ages, short_cells + (ages - short_cells) // parts + 2)
    rows = short_cells + min(int(ages.max()) // parts + 2, steps - sizes.early) + 1
    nodes = sizes.nodes(sizes.early + rows - short_cells)
    is_long = (np.diff(nodes) > 1).astype(np.intp)[:, None]
    skip, rate, leaving = [], [], []
    for stage, count in enumerate(counts):
        # By age in short cells, the mean over a short cell and over a long one.
        own = fine.first[stage] + np.minimum(np.arange(nodes[-1] + parts), ages[stage] - 1)
        staying = np.cumprod(np.append(1 - fine.skip[stage], 1 - fine.leaving[own[:-1]]))
        present, infecting = (
            np.array([each, np.convolve(each, np.full(parts, 1 / parts))[parts - 1 :]])
            for each in (staying, staying * fine.rate[own])
        )
        entered = nodes[np.maximum(np.arange(rows)[:, None] - np.arange(count), 0)]
        age, next_age = nodes[:rows, None] - entered, nodes[1 : rows + 1, None] - entered
        now = np.maximum(present[is_long[:rows], age], 1e-300)
        after = present[np.append(is_long[1:], [[1]], axis=0), next_age]
        skip.append(np.maximum(1 - now[:, 0], 0.0))
        rate.append(infecting[is_long[:rows], age] / now)
        leaving.append(np.maximum(1 - after / now, 0.0))
    all_nodes = sizes.nodes(steps + 1)
    return fine._replace(
        first=np.append(0, np.cumsum(counts)),
        skip=np.column_stack(skip),
        rate=np.hstack(rate),
        leaving=np.hstack(leaving),
        fixed_end=places_among(all_nodes, fine.fixed_end),
    )


def places_among(nodes: NDArray[np.int64], times: Array) -> Array:
    """Times, given in the shortest cells, as the number of cells that have passed."""
    return np.interp(times, nodes, np.arange(len(nodes), dtype=float))
