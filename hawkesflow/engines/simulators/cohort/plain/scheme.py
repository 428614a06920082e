"""A model as the cohort engine's tables, and the rows in which it counts cases.

The runs, their mean and their variance all use the same rows. First come the buckets; then, by
stage, those who have finished it; then the onsets and ends that are yet to be counted. Rows
with a name are numbered from the far end.
"""

from typing import Any, NamedTuple

import numpy as np

from hawkesflow.engines.numerics.age_buckets import BIRTH, BURST, Buckets
from hawkesflow.model.fields import Array

INFECTED, DETECTED, ENDED, ARRIVING, LATE, PRESSURE = range(-8, min(BIRTH, BURST))

_STAGE = np.dtype(
    [
        ("first", np.int64),  # its youngest bucket
        ("last", np.int64),  # its oldest, which keeps those who are older still
        ("source", np.int64),  # the row of those who may enter it
        ("finished", np.int64),
        ("exits", np.int64),  # the row of its onsets. That of its undetected ends is the next.
        ("share", float),  # of the source
        ("claim", float),  # the same, of what the earlier stages have left
        ("onset_share", float),  # of those who finish it
        ("onset_claim", float),  # of those whom no next stage has taken
        ("end_share", float),
        ("fixed_end", float),  # in cells, if the burst's exits wait for that instant; or NaN
    ]
)
_CELL = np.dtype(
    [
        ("imports", float),  # expected arrivals
        ("early_births", float),  # the share of the infections that is rounded to the cell's start
        ("entry_rate", float),  # the mean rate of a case that is born there
        ("contact", float),  # infections for a unit of summed rates: about μ·step
        ("testing", float),  # a case's chance of being found: about ρ·step
        ("early_onsets", float),  # of the onsets rounded to the cell's end, the share before it
        ("early_ends", float),  # the same, for cases that end undetected
    ]
)


class Scheme(NamedTuple):
    """A model on one set of cells. `calibrate` fills in the last four fields of `cells`."""

    stages: Any  # records of `_STAGE`
    cells: Any  # records of `_CELL`
    skip: Array  # by cell and stage. Later cells have the last row, here and in the next two.
    rate: Array  # by cell and bucket
    leaving: Array
    dispersion: float  # infinite for none
    burst: float
    poisson_burst: bool
    burst_row: int
    rows: int


def scheme_of(
    tables: Buckets,
    imports: Array,
    early_births: Array,
    dispersion: float,
    burst: float,
    poisson_burst: bool,
) -> Scheme:
    """`tables` are those of `buckets_by_cell`."""
    count, buckets = len(tables.parent), int(tables.first[-1])
    stages, cells = np.zeros(count, _STAGE), np.zeros(len(imports), _CELL)
    stages["first"], stages["last"] = tables.first[:-1], tables.first[1:] - 1
    stages["source"] = np.where(tables.parent < 0, 0, buckets) + tables.parent
    stages["finished"] = buckets + np.arange(count)
    is_held = ~np.isnan(tables.fixed_end)
    stages["exits"] = buckets + count + 2 * is_held * np.cumsum(is_held)
    stages["share"], stages["onset_share"] = tables.share, tables.onset_share
    stages["fixed_end"] = tables.fixed_end
    unclaimed = np.ones(count + 2)
    # By stage, then BURST and BIRTH: the chance of finishing it on the node of one's birth.
    passing, entry_rate = np.zeros((count + 2, len(tables.skip))), np.zeros(len(tables.skip))
    passing[BIRTH] = 1.0
    for stage, (parent, share) in enumerate(zip(tables.parent, tables.share, strict=True)):
        stages["claim"][stage] = share / max(unclaimed[parent], 1e-300) + 1e-12
        unclaimed[parent] -= share
        entering, skip = passing[parent] * share, tables.skip[:, stage]
        passing[stage] = entering * skip
        entry_rate += entering * (1 - skip) * tables.rate[:, tables.first[stage]]
    stages["onset_claim"] = tables.onset_share / np.maximum(unclaimed[:count], 1e-300) * (1 + 1e-12)
    stages["end_share"] = np.maximum(unclaimed[:count] - tables.onset_share, 0.0)
    cells["imports"], cells["early_births"] = imports, early_births
    cells["entry_rate"] = entry_rate.take(np.arange(len(cells)), mode="clip")
    skip, rate, leaving = map(np.ascontiguousarray, (tables.skip, tables.rate, tables.leaving))
    rows = int(stages["exits"].max() + 2 - INFECTED)
    settings = float(dispersion), float(burst), poisson_burst, int(tables.burst_entry), rows
    return Scheme(stages, cells, skip, rate, leaving, *settings)
