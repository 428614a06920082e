"""The generating function of a model's counts, by whichever backward pass suits its kernel."""

from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics import jumps, time_scale
from hawkesflow.engines.numerics.course import reach
from hawkesflow.engines.numerics.delta_kernel import hazard_by, is_lattice, lattices
from hawkesflow.engines.solvers.backward.complex_lanes import Complex
from hawkesflow.engines.solvers.backward.delta_pass import lattice_clusters
from hawkesflow.engines.solvers.backward.faded_past import FadedPast
from hawkesflow.engines.solvers.backward.hidden_errors import (
    near_miss_errors,
    parts_for_jumps,
    splits_onsets,
)
from hawkesflow.engines.solvers.backward.one_pass import in_lanes, one_pass, pass_work
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# A pass is not begun if it would update more values than this, which takes several seconds, plus
# a little for each output day.
_MOST_WORK = 6e9
_WORK_A_DAY = 1e-3
_MOST_CELLS = 2**18
# Each group is allowed that much work, up to this many.
_GROUPS_ALLOWED = 16
# Below this much work, looking for a faded past costs more than it could save.
_WORTH_FADING = 3e8
# Fewer lanes than a SIMD register holds take as long as a full one.
_REGISTER = 8


class Questions(NamedTuple):
    """E[exp(z₁·infected + z₂·detected)] on a day, for each entry of the arrays."""

    days: Array
    infected: Complex  # z₁
    detected: Complex  # z₂

    def take(self, chosen: NDArray[np.intp]) -> "Questions":
        """Some of the questions."""
        return Questions(self.days[chosen], self.infected[chosen], self.detected[chosen])


def about_infections(days: Array | float, z: Complex) -> Questions:
    """Questions about the number infected alone."""
    return Questions(np.zeros(len(z)) + days, z.astype(complex), np.zeros(len(z), complex))


def has_lattices(model: Model) -> bool:
    """Whether the model is solved on lattices, with no step."""
    return not model.groups and is_lattice(model)


class GeneratingFunction:
    """Answers questions about some days. At `level`, a day's first step is halved so many times.

    The first steps follow the model's time scale. They are lengthened if three passes, with
    `lanes` questions a day, would be too much work.

    With `ahead`, only runs count that have no infection in so many days after the day. With
    `negligible`, clusters with no more than that share of their events to come count as over.
    """

    def __init__(
        self,
        model: Model,
        start: float,
        days: Array,
        lanes: int,
        *,
        ahead: float | None = None,
        negligible: float = 0.0,
    ) -> None:
        self.model, self._start, self._days, self._ahead = model, start, days, ahead
        self._is_lattice, self._end = has_lattices(model), float(days[-1])
        # A day with more questions than a few has passes of its own, and is allowed more.
        self._most_work = _MOST_WORK * (1 + _WORK_A_DAY * len(days) * min(lanes, 32))
        self._most_work *= min(len(model.groups) if model.groups else 1, _GROUPS_ALLOWED)
        self._steps, self.past = np.ones(len(days)), None
        self._groups = None
        if model.groups:
            from hawkesflow.engines.solvers.backward.groups.blocks import GroupPasses

            self._groups = GroupPasses(model, start, self._end, ahead)
        self._rows = self._groups.rows if self._groups else 2
        self.generations = list(map(time_scale.generation_scale, time_scale.kernels(model)))
        if self._is_lattice:
            return
        self._steps = time_scale.first_steps(model, start, days, from_zero=ahead is None)
        for step in np.unique(self._steps) if self._groups and self._groups.has_delta else ():
            parts = parts_for_jumps(model, start, self._end + (ahead or 0.0), step)
            self._steps[self._steps == step] /= parts
        # Neighbouring days between nodes share their nodes, and mostly their z.
        self._on_node = lru_cache(max(512 // self._rows, 8))(self._on_one_node)
        self._testing = bool(hazard_by(model, start, days[-1:] + (ahead or 0.0))[0])
        if negligible and not model.groups and lanes * self._work(days, 2).sum() > _WORTH_FADING:
            step = time_scale.model_step(model, start, self._end)
            past = FadedPast(model, start, self._end - start, step, negligible)
            self.past = past if past.spent[0] < 0.75 * (self._end - start) else None
        self._shorten_the_work(lanes)

    def _shorten_the_work(self, lanes: int) -> None:
        for _ in range(200):
            work, cells = lanes * self._work(self._days, 2), self._cells(self._days, 2)
            too_long = cells > _MOST_CELLS
            if max(work.sum(), _REGISTER / lanes * work.max()) > self._most_work:
                too_long |= (work >= work.max() / 4) & (cells > 64)
            if not too_long.any():
                return
            self._steps[too_long] *= 2

    def _step(self, days: Array, level: int | NDArray[np.intp]) -> Array:
        return self._steps[np.searchsorted(self._days, days)] / 2.0**level

    def _days_to_solve(self, days: Array) -> Array:
        return self.past.days_to_solve(days - self._start) if self.past else days - self._start

    def _cells(self, days: Array, level: int) -> Array:
        return (self._days_to_solve(days) + (self._ahead or 0.0)) / self._step(days, level)

    def _work(self, days: Array, level: int) -> Array:
        """By day, for one question."""
        kernel, elapsed = self.model.kernel, days - self._start
        if self._is_lattice:
            return 30 * 2**level * elapsed * max(1 / reach(kernel), 1.0)
        steps = self._step(days, level)
        if self._groups:
            work = self._groups.work(steps, elapsed)
        else:
            ahead = self._ahead or 0.0
            work = pass_work(kernel, steps, self._days_to_solve(days), ahead, self._testing)
        # A day between nodes takes four of them, unless its neighbours do too.
        gaps = np.diff(self._days, prepend=-np.inf)[np.searchsorted(self._days, days)]
        return work * np.where(
            time_scale.is_on_node(elapsed, steps), 1, np.clip(gaps / steps, 1, 4)
        )

    def is_affordable(self, days: Array, level: int, lanes: int = 1) -> bool:
        """Whether `lanes` questions on each of these days stay within the limit on work."""
        work = self._work(days, level).sum() * max(_REGISTER / len(days), lanes)
        fits = level <= 6 if self._is_lattice else self._cells(days, level).max() <= _MOST_CELLS
        return bool(fits and work <= self._most_work)

    def is_resolved(self, days: Array, levels: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Whether a generation has two steps or more. If not, passes that agree prove nothing."""
        is_short = self._step(days, levels) <= min(self.generations) / 2
        if self._groups and self._groups.has_delta:
            is_short &= time_scale.is_on_node(days - self._start, self._step(days, levels - 1))
        return self._is_lattice | is_short | (days == self._start)

    @cached_property
    def is_erratic(self) -> bool:
        """Whether a jump lies between nodes, so that extrapolation may gain nothing."""
        if self._is_lattice:
            return False
        if self._groups and self._groups.has_delta:
            # The families of its first cases make G jump on the very nodes.
            return True
        end, steps = self._end + (self._ahead or 0.0), np.unique(self._steps).tolist()
        return any(jumps.has_jump_between_nodes(self.model, self._start, end, h) for h in steps)

    def hidden_errors(self, questions: Questions, level: int) -> Array:
        """Errors that stay the same from pass to pass."""
        errors, steps = np.zeros(len(questions.days)), self._step(questions.days, level)
        end, elapsed = self._end + (self._ahead or 0.0), questions.days - self._start
        for step in np.unique(steps).tolist():
            chosen = steps == step
            if self.is_erratic:
                errors[chosen] = near_miss_errors(
                    self.model, self._start, end, elapsed[chosen], step
                )
            if self._groups:
                chosen &= questions.detected != 0
                errors[chosen] += splits_onsets(
                    self.model, self._groups.atoms, elapsed[chosen], step
                )
        return errors

    @cached_property
    def _corners(self) -> Array:
        return time_scale.corners(self.model, self._start, self._end)

    def clusters(self, questions: Questions, level: int) -> Complex:
        """G − 1 for a case of the burst, or of each group's that has one; and then ∫σ(G − 1)."""
        values, z = np.empty((self._rows, len(questions.days)), complex), np.array(questions[1:])
        groups = questions.days if self._is_lattice else self._step(questions.days, level)
        for group in np.unique(groups).tolist():
            chosen = groups == group
            if self._is_lattice:
                values[:, chosen] = self._on_lattices(group, level, z[:, chosen])
            else:
                elapsed = questions.days[chosen] - self._start
                with np.errstate(all="ignore"):
                    values[:, chosen] = self._on_days(group, elapsed, z[:, chosen])
        return values

    def limit(self, coarse: Complex, fine: Complex) -> Complex:
        """Richardson's limit of `clusters` from two successive levels. Gauss rules need none."""
        return fine if self._is_lattice else (4 * fine - coarse) / 3

    def _on_lattices(self, day: float, level: int, z: Complex) -> Complex:
        days = np.array([day])
        tables = lattices(self.model, self._start, days, level)
        hazard = hazard_by(self.model, self._start, days)[0]
        solver = partial(lattice_clusters, tables, day=day, hazard_by_day=hazard)
        return in_lanes(solver, np.zeros(z.shape[1]), z, self._ahead is not None)

    def _on_days(self, step: float, elapsed: Array, z: Complex) -> Complex:
        if time_scale.is_on_node(elapsed, step).all():
            return self._on_nodes(step, np.round(elapsed / step), z)
        nodes, weights = time_scale.stencils(elapsed, self._corners, step)
        if elapsed.min() == elapsed.max():
            values = np.array(
                [self._on_node(step, node, z.tobytes()) for node in nodes[0].tolist()]
            )
            return (values * weights[0, :, None, None]).sum(axis=0)
        asked = np.vstack([nodes.ravel(), np.repeat(z, 4, axis=1)])
        distinct, which = np.unique(asked, axis=1, return_inverse=True)
        values = self._on_nodes(step, distinct[0].real, distinct[1:])
        return (values[:, which.reshape(nodes.shape)] * weights).sum(axis=-1)

    def _on_one_node(self, step: float, node: int, packed: bytes) -> Complex:
        z = np.frombuffer(packed, complex).reshape(2, -1)
        return self._on_nodes(step, np.full(z.shape[1], float(node)), z)

    def _on_nodes(self, step: float, nodes: Array, z: Complex) -> Complex:
        if self._groups:
            return self._groups.one_pass(step, nodes, z)
        if self.past:
            return self.past.one_pass(step, nodes, z)
        return one_pass(self.model, self._start, step, nodes, z, self._ahead)
