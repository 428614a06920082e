import numpy as np
import pytest
from numpy.testing import assert_allclose

import hawkesflow as hf
from fixtures.series import DIRECT, KERNEL, r_of
from hawkesflow.inference.forecast.records import GivenDisease
from hawkesflow.inference.forecast.transmission import Renewal
from hawkesflow.model.shapes import GammaShape

DAYS = np.arange(121.0)
TESTING = {"type": "ramp", "start": 70, "end": 90, "before": 0.02, "after": 0.1}
PEOPLE = {
    "size": 2e5,
    "immune": 0.1,
    "susceptibility": 0.9,
    "vaccination": {"doses": 600, "coverage": 0.3, "efficacy": 0.8},
    "waning": {"type": "gamma", "mean": 80, "sd": 40},
}


def test_each_draws_r_is_euler_and_lotkas_for_its_own_kernel():
    disease = DIRECT._replace(kernels=(KERNEL, GammaShape(mean=3, sd=1.5, r0=2)))
    found = Renewal(np.exp(0.1 * DAYS)[:, None] * np.ones(4), disease, DAYS).measured
    short = (1 + 0.1 * 1.5**2 / 3) ** 4
    assert_allclose(found.rt[-1], [r_of(0.1), short] * 2, rtol=0.003)
    assert_allclose(found.modulation[-1], [r_of(0.1), short / 2] * 2, rtol=0.003)
    assert_allclose(found.growth_rate[-1], 0.1, rtol=0.003)


@pytest.mark.filterwarnings("ignore:the epidemic passes through so few cases")
@pytest.mark.parametrize(
    "parts", [{"detection": TESTING}, {"population": 2e5}, {"population": PEOPLE}], ids=str
)
def test_the_solvers_infections_give_back_its_modulation_and_its_future(parts):
    model = hf.Model(immigrants={"count": 5}, kernel=KERNEL, modulation=1.7, **parts)
    solved = hf.solve(model, start=0, end=120)
    true = np.diff(solved["infected_mean"], prepend=1e-9)[:, None].clip(1e-9)
    disease = GivenDisease(KERNEL, {}, model.detection, model.population)
    found = Renewal(true, disease, DAYS).measured
    assert_allclose(found.modulation[30:], 1.7, rtol=0.01)
    if model.population:
        assert_allclose(found.susceptible[:, 0], solved["susceptible_mean"], rtol=0.01)

    renewal = Renewal(true[:46], disease, DAYS)
    projected = true[45] * np.exp(found.growth_rate[45] * np.arange(1, 76))[:, None]
    assert_allclose(renewal.following(projected).infections.sum(), true.sum(), rtol=0.08)
    assert projected.sum() > 1.2 * true.sum()

    held = renewal.held(np.ones(len(DAYS)))
    assert_allclose(held.modulation[45:], found.modulation[45, 0], rtol=1e-12)
    assert_allclose(held.infections.cumsum()[45:], true.cumsum()[45:], rtol=0.02)
    assert_allclose(held.rt[46:], found.rt[46:], rtol=0.02)


def test_a_cut_acts_from_its_day_as_in_the_solver():
    cut = {"type": "piecewise", "interpolation": "step", "points": [[0, 1.7], [60, 0.85]]}
    model = hf.Model(immigrants={"count": 5}, kernel=KERNEL, modulation=cut)
    true = np.diff(hf.solve(model, start=0, end=120)["infected_mean"], prepend=0)[:, None]
    held = Renewal(true[:46].clip(1e-9), DIRECT, DAYS).held(np.where(DAYS > 60, 0.5, 1))
    # Whole days put μ about 0.15% low, which each of these nine generations compounds.
    assert_allclose(held.infections[46:89], true[46:89], rtol=0.02)
