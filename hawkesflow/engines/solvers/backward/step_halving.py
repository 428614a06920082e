"""Halving the backward solvers' step until their answers are accurate."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.activity import report
from hawkesflow.engines.solvers.backward.complex_lanes import Complex
from hawkesflow.engines.solvers.backward.first_cases import log_transform
from hawkesflow.engines.solvers.backward.generating_function import GeneratingFunction, Questions
from hawkesflow.model.fields import Array

Which = NDArray[np.intp]


class Refinement:
    """Answers to questions, extrapolated from the two finest steps that each has had.

    `measure` turns log transforms into answers, and `size` gives what their errors are relative
    to. Both are also told which questions their values belong to. `name` is for showing progress.

    After two passes, `errors` is what extrapolation changed. After more, it is the largest of
    - twice the change since the last extrapolation;
    - a sixteenth of the change before that, since no halving gains more, except by luck;
    - if a jump lies between nodes, a quarter of that change, and half of what extrapolation did;
    - the error that passes may have in common.
    """

    def __init__(
        self,
        name: str,
        function: GeneratingFunction,
        questions: Questions,
        measure: Callable[[Complex, Which], Array],
        size: Callable[[Array, Which], Array],
    ) -> None:
        self._name, self._function, self._questions = name, function, questions
        self._measure, self._size = measure, size
        self.everything = np.arange(len(questions.days))
        self._levels = np.zeros(len(questions.days), np.intp)
        self._finest = function.clusters(questions, 0)
        with np.errstate(all="ignore"):
            self.answers = self._answer(self._finest, self.everything)
        self.errors, self._changes = np.zeros((2, len(self.answers)))
        self.halve(self.everything)

    def halve(self, which: Which) -> bool:
        """Halve the step of these questions, where that is affordable. False if it is for none."""
        levels, has_moved = self._levels[which] + 1, False
        for level in np.unique(levels).tolist():
            chosen = which[levels == level]
            some = self._questions.take(chosen)
            if level <= 2 or self._function.is_affordable(some.days, level):
                report(f"{self._name}, pass {level + 1}")
                finer, has_moved = self._function.clusters(some, level), True
                with np.errstate(all="ignore"):
                    self._update(finer, chosen, level)
        return has_moved

    def reach(self, tolerance: float) -> None:
        """Halve the steps of the answers that are not within `tolerance`, while affordable."""
        while self.halve(np.flatnonzero(self.errors > tolerance)):
            pass

    def _answer(self, values: Complex, which: Which) -> Array:
        return self._measure(log_transform(self._function.model, values), which)

    def _update(self, finer: Complex, which: Which, level: int) -> None:
        function = self._function
        better = self._answer(function.limit(self._finest[:, which], finer), which)
        size = self._size(better, which)
        errors = change = correction = np.abs(better - self._answer(finer, which)) / size
        if level > 1:
            change = np.abs(better - self.answers[which]) / size
            errors = np.maximum(2 * change, self._changes[which] / 16)
            if function.is_erratic:
                errors = np.max([errors, self._changes[which] / 4, correction / 2], axis=0)
            errors = np.maximum(errors, function.hidden_errors(self._questions.take(which), level))
        self._finest[:, which], self._levels[which], self.answers[which] = finer, level, better
        self._changes[which] = np.where(np.isfinite(change), change, 1.0)
        is_known = function.is_resolved(self._questions.days[which], self._levels[which])
        self.errors[which] = np.where(is_known & ~np.isnan(errors), errors, np.inf)


def refined(
    name: str,
    function: GeneratingFunction,
    questions: Questions,
    measure: Callable[[Complex, Which], Array],
    size: Callable[[Array, Which], Array],
    tolerance: float,
) -> tuple[Array, Array]:
    """The answers, from three passes or as many more as `tolerance` takes, and their errors."""
    refinement = Refinement(name, function, questions, measure, size)
    refinement.halve(refinement.everything)
    refinement.reach(tolerance)
    return refinement.answers, refinement.errors
