"""The cohort engine of the paper's model against its plain twin."""

import numpy as np
import pytest

from fixtures.towns import STAGED
from hawkesflow.engines.numerics.streams import replicate_keys
from hawkesflow.engines.simulators.cohort.plain.plan import planner
from hawkesflow.engines.simulators.cohort.plain.spread import variances
from hawkesflow.engines.simulators.cohort.plain.step_loop import run_cohorts
from hawkesflow.engines.simulators.cohort.plain.steps import StepSizes, buckets_by_cell
from hawkesflow.model.process import Model
from twins import cohort

SHAPE = {"type": "exponential", "mean": 3}
EQUAL, SHORTER_AT_FIRST = StepSizes(0.5), StepSizes(1.0, early=3, parts=4)
cases = pytest.mark.parametrize(
    ("kernel", "sizes"), [(STAGED, EQUAL), (STAGED, SHORTER_AT_FIRST), (SHAPE, SHORTER_AT_FIRST)]
)


def planned(kernel, sizes):
    """A plan with an output day on each node, and its buckets."""
    model = Model(
        immigrants={"count": 20, "rate": {"type": "linear", "slope": 0.3}},
        kernel=kernel,
        modulation={"type": "ramp", "start": 2.2, "end": 7, "before": 2, "after": 0.6},
        detection={"type": "linear", "start": 1, "slope": 0.03},
    )
    steps = round(12 / sizes.step)
    days = sizes.shortest * sizes.nodes(steps)
    plan = planner(model, 0.0, days, np.ones((3, len(days))))(sizes)
    return plan, buckets_by_cell(model.kernel, sizes, steps)


@cases
def test_the_mean_of_the_steps_is_their_twins(kernel, sizes):
    plan, buckets = planned(kernel, sizes)
    (expected,) = cohort.run(buckets, plan.scheme.cells, np.array([20.0]), np.multiply, np.positive)
    np.testing.assert_allclose(plan.totals, expected, rtol=1e-10, atol=1e-9)


@cases
def test_random_steps_have_their_twins_moments(kernel, sizes):
    (plan, buckets), runs, rng = planned(kernel, sizes), 4000, np.random.default_rng(1)
    found, _ = run_cohorts(plan.scheme, replicate_keys(1, 0, range(runs)), 1e15)
    expected = cohort.run(buckets, plan.scheme.cells, np.full(runs, 20), rng.binomial, rng.poisson)
    samples = np.array([found, expected])
    samples = np.concatenate([samples, np.diff(samples)], axis=-1)
    # About 1,100 comparisons in all, so sound code fails one with a chance of 0.7%.
    for moment in samples, (samples - samples.mean(axis=1, keepdims=True)) ** 2:
        error = np.sqrt(moment.var(axis=1).sum(axis=0) / runs)
        assert (np.abs(moment[0].mean(axis=0) - moment[1].mean(axis=0)) <= 4.5 * error).all()

    infected, detected, ended = expected.swapaxes(0, 1)
    daily = np.diff([infected, detected], prepend=0)
    counts = np.array([infected, detected, infected - detected - ended, *daily]).T
    squares = (counts - counts.mean(axis=1, keepdims=True)) ** 2
    gaps = np.abs(variances(plan, np.arange(len(plan.nodes))) - squares.mean(axis=1))
    assert (gaps <= 4.5 * squares.std(axis=1) / np.sqrt(runs) + 1e-9).all()


@pytest.mark.parametrize(
    ("kernel", "days", "offspring"),
    [(STAGED, [1.5, 1.3, 1.5], [0.15, 0.65, 1.05]), ({"type": "uniform", "mean": 2.2}, [4.4], [1])],
)
def test_stages_keep_their_mean_length_and_offspring_on_unequal_cells(kernel, days, offspring):
    model = Model(immigrants={"count": 1}, kernel=kernel)
    buckets = buckets_by_cell(model.kernel, SHORTER_AT_FIRST, 60)
    widths = np.diff(SHORTER_AT_FIRST.nodes(60)) / 4
    for entry, stage in np.ndindex(20, len(days)):
        rows = np.minimum(np.arange(entry, len(widths)), len(buckets.skip) - 1)
        own = np.minimum(buckets.first[stage] + np.arange(len(rows)), buckets.first[stage + 1] - 1)
        left = np.append(buckets.skip[rows[0], stage], buckets.leaving[rows, own][:-1])
        stays = np.cumprod(1 - left) * widths[entry:]
        assert stays.sum() == pytest.approx(days[stage])
        assert stays @ buckets.rate[rows, own] == pytest.approx(offspring[stage])
