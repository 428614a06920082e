"""A model whose people never run out, as the solvers of the whole law take it, and its mean."""

import numpy as np

from hawkesflow.engines.arguments import law_problem
from hawkesflow.engines.numerics.group_tables import group_tables
from hawkesflow.engines.result import MOST_INFECTIONS, SMALL_SHARE
from hawkesflow.engines.solvers.backward.complex_lanes import Complex
from hawkesflow.engines.solvers.backward.generating_function import GeneratingFunction, Questions
from hawkesflow.engines.solvers.backward.step_halving import Which, refined
from hawkesflow.engines.solvers.backward.variance import EPSILON
from hawkesflow.engines.solvers.groups.mean import solve_group_mean
from hawkesflow.engines.solvers.plain.mean import Mean, solve_mean
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import Product


def branching_model(model: Model, asked: str) -> Model:
    """The same infections from a plain model or, if there are groups, from one without outcomes.

    `asked` names the result, for the refusal of a model that is no branching process.
    """
    if problem := law_problem(model, [asked]):
        raise InputError(problem)
    model, people = model.without_outcomes(), model.population
    if model.groups or people is None:
        return model
    scaled = Product(profiles=(model.modulation, people.susceptibility), scale=1 - people.immune)
    return model.model_copy(update={"population": None, "modulation": scaled})


def total_mean(model: Model, start: float, days: Array, tolerance: float = 1e-4) -> Mean:
    """The mean infected and detected of all groups together, for what `branching_model` gave."""
    if not model.groups:
        return solve_mean(model, start, days, tolerance)
    if group_tables(model).people.is_delta.any():
        return _backward_mean(model, start, days, tolerance)
    mean = solve_group_mean(model, start, days, tolerance)
    infected, detected, active = (mean.counts[name].sum(axis=0) for name in Mean._fields[:3])
    return Mean(infected, detected, active, mean.error, mean.level)


def _backward_mean(model: Model, start: float, days: Array, tolerance: float) -> Mean:
    """From the generating function, which keeps the instants of any delta kernel."""

    def mean(logs: Complex, _: Which) -> Array:
        return np.fmin(logs.imag / EPSILON, 10 * MOST_INFECTIONS)

    def size(estimates: Array, _: Which) -> Array:
        return np.maximum(estimates, SMALL_SHARE)

    z = 1j * EPSILON * np.repeat(np.eye(2), len(days), axis=1)
    function, questions = GeneratingFunction(model, start, days, 2), Questions(np.tile(days, 2), *z)
    # Its errors are estimated with more caution than the forward solver's.
    found, errors = refined("mean", function, questions, mean, size, 3 * tolerance)
    counts = found.reshape(2, -1)
    counts[1, days == start] = 0.0
    is_past = np.maximum.accumulate(counts[0]) > MOST_INFECTIONS
    counts[:, is_past] = np.nan
    error = errors.reshape(2, -1)[:, ~is_past].max(initial=0.0)
    return Mean(counts[0], counts[1], np.full(len(days), np.nan), float(error), 0)
