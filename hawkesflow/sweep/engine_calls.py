"""Run the engines on the points of a block, for whatever is not known yet."""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from hawkesflow.engines.result import Result
from hawkesflow.errors import HawkesflowError
from hawkesflow.model.capacity import without_capacities
from hawkesflow.model.process import Model
from hawkesflow.spec.grid import Grid, Point
from hawkesflow.spec.work import Work
from hawkesflow.store.variables.names import parse_name
from hawkesflow.sweep import branches
from hawkesflow.sweep.block_results import Results

# A summary holds this many runs at a time. It is fixed, so that sums are always taken alike.
_BATCH = 1024
_GROUP_VALUES, _FEWEST_POINTS, _MOST_POINTS = 45_000, 256, 8192
_LONGEST_MESSAGE = 500


def compute(work: Work, box: Grid, results: Results, *, fail_fast: bool = False) -> None:
    """Fill in a block, whose points are `box`. A point that fails is recorded, and left NaN."""
    fill: Callable[[Work, Model, Results, int], None] = _KINDS[results.block.kind]
    _confirm_engines(work, box, results)
    is_wanting = np.logical_not(results.known.all(axis=1)).tolist()
    points = [pair for pair in box.by_kernel() if is_wanting[pair[0]]]
    is_solving = results.block.kind == "solve"
    for number, point in _left_after_groups(work, box, results, points) if is_solving else points:
        if fail_fast and results.errors:
            results.untried.append(number)
            continue
        try:
            fill(work, box.model(point), results, number)
        except Exception as error:
            own = isinstance(error, HawkesflowError)
            message = str(error) if own else f"{type(error).__name__}: {error}"
            results.errors[" ".join(message.split())[:_LONGEST_MESSAGE]].add(number)


def group_size(days: int) -> int:
    """Points solved at once: enough to spread the set-up, and few enough for the CPU's caches."""
    return min(max(_GROUP_VALUES // days, _FEWEST_POINTS), _MOST_POINTS)


def _confirm_engines(work: Work, box: Grid, results: Results) -> None:
    """Keep another release's runs only where `auto` still takes their engine. One run tells."""
    for number, point in box.by_kernel() if results.unconfirmed else ():
        if number in results.unconfirmed:
            engine = None
            with suppress(Exception):  # Computing the point will record the error.
                engine = _runs(work, box.model(point), range(1)).engine
            if engine != results.unconfirmed[number]:
                results.forget(number)


def _left_after_groups(
    work: Work, box: Grid, results: Results, points: list[tuple[int, Point]]
) -> Iterator[tuple[int, Point]]:
    """Solve together the points that share a kernel and lack the same items.

    Yields the points of a group that fails, so that trying each alone shows which are at fault.
    """
    positions = np.indices(box.shape).reshape(len(box.shape), box.size)[box.kernel_axes]
    traits = np.c_[results.known, positions.T][[number for number, _ in points]]
    changes = np.flatnonzero(np.diff(traits, axis=0).any(axis=1)) + 1
    for first, stop in itertools.pairwise([0, *changes.tolist(), len(points)]):
        alike = iter(points[first:stop])
        while group := list(itertools.islice(alike, group_size(len(work.days)))):
            numbers = [number for number, _ in group]
            if len(group) > 1 and not results.errors:
                with suppress(Exception):
                    models = box.models([point for _, point in group])
                    _solve_items(work, models, results, numbers, _lacking(results, numbers[0]))
                    continue
            yield from group


def _lacking(results: Results, point: int) -> list[str]:
    return list(itertools.compress(results.items, ~results.known[point]))


def _solve(work: Work, model: Model, results: Results, point: int) -> None:
    items = _lacking(results, point)
    try:
        _solve_items(work, [model], results, [point], items)
    except Exception:
        # What can be solved is kept, so an extension that fails takes nothing from the store.
        for item in items if len(items) > 1 else ():
            with suppress(Exception):
                _solve_items(work, [model], results, [point], [item])
        raise


def _solve_items(
    work: Work, models: list[Model], results: Results, points: list[int], items: list[str]
) -> None:
    # A population's sizes come with whatever else is solved.
    items = [item for item in items if item != "population"]
    solved = branches.solve_each(
        models, work.start, work.days, items, quantiles=work.quantiles, tolerance=work.tolerance
    )
    rows = np.array(points)
    for name, values in solved.values.items():
        results.values[name][rows] = values
    for point, capped, warnings in zip(points, solved.capped, solved.warnings, strict=True):
        if capped or warnings:
            results.note(point, capped, warnings, None)


def _simulate(work: Work, model: Model, results: Results, point: int) -> None:
    first = results.layout.windows(results.block)[-1].start
    missing = np.flatnonzero(~results.known[point])
    begin, stop = int(missing[0]), int(missing[-1]) + 1
    result = _runs(work, model, range(first + begin, first + stop))
    for name, values in results.values.items():
        values[point, begin:stop] = result.values[name]
    results.note(point, result.capped, result.warnings, result.engine)


def _summarise(work: Work, model: Model, results: Results, point: int) -> None:
    """Means and sums of squares are merged batch by batch, by Chan's formulas."""
    assert work.simulate is not None
    runs = {name: parse_name(name)._replace(ending="") for name in results.values}
    # Each count is one row of days, or one for each group.
    widths = {str(each): len(work.groups) if each.by_group else 1 for each in runs.values()}
    total, firsts = work.simulate.replicates, np.cumsum([0, *widths.values()])
    mean, squares = np.zeros((2, firsts[-1], len(work.days)))
    kept = np.empty((total if "quantiles" in work.simulate.summary else 0, *mean.shape))
    size = max(_BATCH // max(len(work.groups) // 4, 1), 8)
    for done in range(0, total, size):
        result = _runs(work, model, range(done, min(done + size, total)))
        results.note(point, result.capped, result.warnings, result.engine)
        rows = [result.values[count].reshape(-1, n, len(work.days)) for count, n in widths.items()]
        batch = np.concatenate(rows, axis=1)
        gap, share = batch.mean(axis=0) - mean, len(batch) / (done + len(batch))
        mean += gap * share
        squares += len(batch) * batch.var(axis=0) + gap**2 * done * share
        if len(kept):
            kept[done : done + len(batch)] = batch
    statistics = {"_sim_mean": mean, "_sim_sd": np.sqrt(squares / max(total - 1, 1))}
    if len(kept):
        statistics["_sim_quantile"] = np.quantile(kept, work.quantiles, 0, overwrite_input=True)
    for name, each in runs.items():
        at = list(widths).index(str(each))
        values = statistics[parse_name(name).ending][..., firsts[at] : firsts[at + 1], :]
        results.values[name][point] = values.reshape(results.values[name].shape[1:])


def _runs(work: Work, model: Model, replicates: range) -> Result:
    asked = work.simulate
    assert asked is not None
    return branches.simulate(
        model,
        work.start,
        work.days,
        replicates=replicates,
        seed=asked.seed,
        engine=asked.engine,
        end=work.end,
        salt=_salt(model) if asked.independent else 0,
        step=asked.step,
        max_infections=asked.max_infections,
        threads=1,
    )


def _salt(model: Model) -> int:
    """64 bits from a point's own values, whatever grid it lies in, and whatever its outcomes."""
    dump = without_capacities(model.without_outcomes().model_dump(mode="json"))
    text = json.dumps(dump, sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


_KINDS = {"solve": _solve, "simulate": _simulate, "summary": _summarise}
