"""Each tuned loop against its plain twin."""

from functools import partial

import numpy as np
import pytest

from fixtures.towns import STAGED
from hawkesflow.engines.numerics.course import course
from hawkesflow.engines.numerics.curve import cell_integrals, profile_curves
from hawkesflow.engines.solvers.backward.complex_lanes import (
    WIDTH,
    CellProfiles,
    Lanes,
    from_rows,
    passes,
    to_rows,
)
from hawkesflow.engines.solvers.backward.groups.blocks import GroupPasses
from hawkesflow.engines.solvers.backward.one_pass import shape_tables, staged_tables
from hawkesflow.engines.solvers.backward.shape_pass import shape_clusters
from hawkesflow.engines.solvers.backward.staged_pass import staged_clusters
from hawkesflow.engines.solvers.plain.mean import march_model
from hawkesflow.model.process import Model
from twins import backward, mean

STEP, CELLS = 0.5, 24
SHAPES = [{"type": "exponential", "mean": 3}, {"type": "uniform", "mean": 2.2}]


def model_of(kernel):
    return Model(
        immigrants={"count": 20, "rate": {"type": "linear", "slope": 0.3}},
        kernel=kernel,
        modulation={"type": "ramp", "start": 2.2, "end": 7, "before": 2, "after": 0.6},
        detection={"type": "linear", "start": 1, "slope": 0.03},
    )


def by_cell(model):
    """The mean of μ, ∫ρ and ∫σ."""
    curves = profile_curves(model, 0.0, STEP * CELLS)
    modulation, hazards, imports = (cell_integrals(curve, STEP, CELLS) for curve in curves)
    return modulation / STEP, hazards, imports


@pytest.mark.parametrize("kernel", [STAGED, *SHAPES])
def test_the_means_march_is_its_twin(kernel):
    model = model_of(kernel)
    expected = mean.march(course(model.kernel, STEP, CELLS), *by_cell(model), 20)
    found = march_model(model, 0.0, STEP, CELLS)[:, 1:]
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("afterwards", [1.0, 0.0])
@pytest.mark.parametrize(
    "kernel", [STAGED, SHAPES[0], {"type": "uniform", "mean": 7, "dispersion": 0.4}]
)
def test_the_backward_pass_is_its_twin(kernel, afterwards):
    model, horizon, z1, z2 = model_of(kernel), 17, -0.05 + 0.4j, -0.2 - 0.1j
    modulation, hazards, imports = by_cell(model)
    cells = CellProfiles(modulation, -np.expm1(-hazards), imports)
    rows = (to_rows(np.expm1([z]))[0] for z in (z1, z2))
    lanes = Lanes(1, np.append(horizon, np.full(WIDTH - 1, -1.0)), *rows, afterwards - 1)
    question = (cells, horizon, z1, z2, afterwards)
    if kernel is STAGED:
        stages = staged_tables(model.kernel, STEP, 32)
        rounds = [1 + passes.py_func(stages.entry_rate * each / 2) for each in modulation]
        G = backward.staged(stages.buckets, STEP, *question, rounds)
        found = staged_clusters(stages, cells, lanes, CELLS - horizon)
    else:
        ages = shape_tables(model.kernel, STEP, 32)
        rounds = [1 + passes.py_func(ages.early[0] * each) for each in modulation]
        G = backward.shape(ages, *question, rounds)
        found = shape_clusters(ages, cells, lanes)
    expected = [G[0] - 1, imports[:horizon] @ ((G[1:] + G[:-1]) / 2 - 1)]
    np.testing.assert_allclose(from_rows(found, 1)[:, 0], expected, rtol=1e-11)


@pytest.mark.parametrize("afterwards", [1.0, 0.0])
def test_the_groups_backward_pass_is_its_twin(afterwards):
    shape, contacts = {"type": "gamma", "mean": 4, "sd": 2, "dispersion": 0.4}, [[1, 2], [0.5, 2.5]]
    groups = {"a": {"population": {"immune": 0.2}}, "b": {"kernel": shape, "detection": 0.2}}
    people = {"population": {"size": 100, "depletion": False}, "immigrants": {"count": 1}}
    model = Model(kernel=STAGED, groups=groups, contacts=contacts, **people)
    horizon, z1, z2, margin = 17, -0.05 + 0.4j, -0.2 - 0.1j, 2 if afterwards else 7
    first, second = (group.kernel for group in model.members())
    courses = [
        partial(backward.staged_course, staged_tables(first, STEP, 32).buckets, STEP),
        partial(backward.shape_course, shape_tables(second, STEP, 32)),
    ]
    infects = np.tile(np.array(contacts) * [[0.8], [1]] / 3, (horizon + margin, 1, 1))
    found = np.outer([0, -np.expm1(-0.2 * STEP)], np.ones(horizon + margin))
    G = backward.groups(courses, found, infects, horizon, z1, z2, afterwards)
    solver = GroupPasses(model, 0.0, STEP * horizon, None if afterwards else 5 * STEP)
    clusters = solver.one_pass(STEP, np.array([float(horizon)]), np.array([[z1], [z2]]))
    # The pass stops iterating on a node once a thousandth of a step's change is left.
    np.testing.assert_allclose(clusters[:2, 0], G[:, 0] - 1, rtol=1e-4)
