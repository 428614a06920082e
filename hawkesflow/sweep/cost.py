"""Predict a sweep's bytes and time by computing a small sample of it."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from hawkesflow.compiling import telling_of_compiling
from hawkesflow.errors import InputError
from hawkesflow.spec.experiment import Experiment
from hawkesflow.spec.grid import Point
from hawkesflow.store.encoding import encode
from hawkesflow.store.folder import Folder
from hawkesflow.store.layout import Block, Layout, box_of
from hawkesflow.store.ledger import flag_files
from hawkesflow.sweep.block_results import Results
from hawkesflow.sweep.engine_calls import compute
from hawkesflow.sweep.task_size import refuse_too_many_tasks
from hawkesflow.text import bytes_text

_SAMPLE_SECONDS = 1.5
_SAMPLES = 16
# Each sample is this share of a task: enough to spread its set-up and to compress like it.
_SHARE = 1 / 12
_SUMMARY_RUNS = 64
# Measured: a task's trip through dask with the writing of its files, and bytes of bookkeeping.
_TASK_SECONDS = 0.04
# Measured: importing the libraries in the client and in workers, and loading compiled engines.
_START_SECONDS = 2.5
_RECEIPT_BYTES, _CHUNK_BYTES, _ARRAY_BYTES = 450, 60, 3500


@dataclass(frozen=True)
class Cost:
    """`seconds` is the work of one core, once the engines are compiled."""

    bytes: float
    files: int
    seconds: float
    errors: tuple[str, ...]

    def wall_seconds(self, workers: int) -> float:
        return _START_SECONDS + self.seconds / workers


@telling_of_compiling()
def predict_cost(experiment: Experiment, layout: Layout) -> Cost:
    size, files = _fixed_part(experiment, layout)
    seconds, errors = _TASK_SECONDS * layout.task_count(), list[str]()
    for kind, names in layout.variables.items():
        points = experiment.grid.spread(_SAMPLES)
        points = [points[n] for n in np.random.default_rng(0).permutation(len(points))]
        # The first call compiles or loads the engines, which is not what is being timed.
        _sample(experiment, layout, kind, points[-1], share=0)
        samples, deadline = [], time.perf_counter() + _SAMPLE_SECONDS
        for point in points:
            samples.append(_sample(experiment, layout, kind, point, _SHARE))
            if time.perf_counter() > deadline and len(samples) >= 3:
                break
        units = sum(units for _, units, _ in samples)
        seconds += sum(spent for *_, spent in samples) / units * math.prod(layout.domain(kind))
        errors += [message for results, *_ in samples for message in results.errors]
        for name in names:
            ratio = np.mean([_ratio(layout, name, results) for results, *_ in samples])
            size += ratio * layout.raw_bytes()[name]
    return Cost(size, files + layout.task_files(), seconds, tuple(dict.fromkeys(errors)))


def try_points(experiment: Experiment, layout: Layout, kind: str) -> list[str]:
    """Compute a little at the first, the last and some other points. Returns their errors."""
    grid = experiment.grid
    points = {(0,) * len(grid.shape), tuple(n - 1 for n in grid.shape), *grid.spread(_SAMPLES)}
    tried = [_sample(experiment, layout, kind, point, share=0)[0] for point in sorted(points)]
    return [message for results in tried for message in results.errors]


def refuse_if_too_large(
    experiment: Experiment, layout: Layout, folder: Folder, share: float = 1.0
) -> None:
    """Raise if this share of the store cannot fit on its disk. Only a close case needs a sample."""
    free = folder.free_bytes()
    raw = share * sum(layout.raw_bytes().values())
    if free is not None and raw > free:
        # No variable that varies compresses a thousandfold.
        is_hopeless = raw / 1000 > free
        needed = raw if is_hopeless else share * predict_cost(experiment, layout).bytes
        if needed > free:
            raise InputError(
                f"{experiment.name} needs {'up to' if is_hopeless else 'about'} "
                f"{bytes_text(needed)}, but the disk has {bytes_text(free)} free. "
                "Record fewer days, use simulate.summary or simulate.keep, or choose another --out."
            )
    refuse_too_many_tasks(experiment, layout)


def _sample(
    experiment: Experiment, layout: Layout, kind: str, point: Point, share: float
) -> tuple[Results, float, float]:
    """A small box near a point: its results, how many of the domain's units it is, and its time."""
    grid, work = experiment.grid, experiment.work
    box = box_of(layout.boxes[kind], share * math.prod(layout.boxes[kind]))
    corners = [min(at, size - n) for at, size, n in zip(point, grid.shape, box, strict=False)]
    cut = grid.cut(tuple(slice(at, at + n) for at, n in zip(corners, box, strict=False)))
    units = float(math.prod(box))
    if kind == "summary" and work.simulate is not None:
        runs = min(work.simulate.replicates, _SUMMARY_RUNS if share else 2)
        units *= runs / work.simulate.replicates
        work = replace(work, simulate=work.simulate.model_copy(update={"replicates": runs}))
    sizes = layout.sizes | dict(zip((*layout.axes, "replicate"), box, strict=False))
    small = replace(layout, sizes=sizes, boxes={kind: box})
    results = Results(small, Block(kind, (0,) * len(box)))
    began = time.perf_counter()
    compute(work, cut, results)
    return results, units, time.perf_counter() - began


def _ratio(layout: Layout, name: str, results: Results) -> float:
    values = results.values[name].reshape(results.box + results.values[name].shape[1:])
    return len(encode(name, values, values.shape, values.shape) or b"") / values.nbytes


def _fixed_part(experiment: Experiment, layout: Layout) -> tuple[float, int]:
    """The bytes and files of metadata, coordinates, flags and receipts."""
    axes = experiment.grid.axes
    lengths = [*layout.sizes.values(), *(len(a) for a in axes for _ in a.parameters)]
    lengths += [layout.sizes["day"]] * (experiment.origin is not None)
    arrays = len(lengths) + len(layout.chunks)
    flags = sum(1 for name in layout.flags for _ in flag_files(layout, name))
    chunks = sum(
        math.prod(-(-n // c) for n, c in zip(layout.shape(name), chunk, strict=True))
        for name, chunk in layout.chunks.items()
    )
    size = _ARRAY_BYTES * arrays + _RECEIPT_BYTES * layout.task_count() + _CHUNK_BYTES * chunks
    size += 2 * len(str(experiment.resolved))
    size += sum(7 * np.unique(c).size for a in axes if a.table is not None for c in a.table.T)
    return size, 4 + arrays + sum(-(-n // 131_072) for n in lengths) + flags
