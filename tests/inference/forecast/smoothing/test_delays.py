import numpy as np
import pytest
from numpy.testing import assert_allclose

import hawkesflow as hf
from hawkesflow.inference.forecast.records import GivenDisease
from hawkesflow.inference.forecast.smoothing.delays import lagged, outcome_table


@pytest.mark.parametrize(("days", "lags"), [(10, 1), (10, 30), (150, 9), (128, 70)])
def test_lagged_is_the_plain_sum(days, lags):
    rng = np.random.default_rng(0)
    values, table = rng.random((days, 3)), rng.random((days, lags))
    plain = [sum(table[t, k] * values[max(t - k, 0)] for k in range(lags)) for t in range(days)]
    assert_allclose(lagged(values, table), plain)


def test_tables_give_the_solvers_outcomes():
    rising = {"type": "ramp", "start": 20, "end": 70, "before": 0.1, "after": 0.4}
    model = hf.Model(
        immigrants={"rate": 10},
        kernel={"type": "covid19"},
        modulation=1.5,
        detection=rising | {"before": 0.01, "after": 0.05},
        outcomes={
            "beds": {"probability": rising, "delay": {"type": "gamma", "mean": 9, "sd": 4}},
            "deaths": {"after": "beds", "probability": 0.2, "delay": 6.5},
            "traced": {"after": "detected", "probability": 0.5, "delay": 2},
        },
    )
    solved, days = hf.solve(model, start=0, end=90), np.arange(91.0)
    disease = GivenDisease(model.kernel, model.outcomes, model.detection)
    infections = np.diff(solved["infected_mean"], prepend=0)[:, None]
    for name in ("detected", *model.outcomes):
        found = lagged(infections, outcome_table(name, disease, days))[40:, 0]
        assert_allclose(found, np.diff(solved[f"{name}_mean"])[39:], rtol=0.01)
