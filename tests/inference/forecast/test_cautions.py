import numpy as np
import pytest

from fixtures.series import DIRECT, counts, drawn
from hawkesflow.inference.forecast.epidemics import draw_epidemics
from hawkesflow.inference.forecast.records import KnownSeries

USUAL = np.random.default_rng(0).poisson(200, 50).tolist()


@pytest.mark.parametrize(
    ("values", "caution"),
    [
        ([0] * 40, "every count is 0"),
        ([0] * 20 + [35] + [0] * 40, "drop to 0 after day 20"),
        ([5], "thin, with only 1 count over 1 day"),
        ([0, 1, 0] * 20, "too few counted in the last three weeks (7)"),
        ([*USUAL, 3000, 200], "likely backlogs: day 50"),
        ([*USUAL, -30, 200], "negative corrections: day 50"),
        ([*USUAL, 15, 200], "far too low: day 50"),
        ([*USUAL, 0, 0, 0], "after day 49 are taken as days without a report, now 3 days overdue"),
        (USUAL + [0] * 40, "drop to 0 after day 49"),
        ([2] * 40 + USUAL, "R leaps"),
    ],
)
def test_doubtful_data_are_warned_of_and_give_finite_draws(values, caution):
    draws = drawn(values)
    assert any(caution in each for each in draws.cautions), draws.cautions
    assert np.isfinite([draws.rt, draws.modulation, draws.outcomes["cases"].reported]).all()


@pytest.mark.parametrize("values", [USUAL, [200, 200, 200, 0, 0, 600, 200] * 8])
def test_sound_data_are_not(values):
    assert drawn(values).cautions == ()


def test_one_report_date_gives_no_nowcast_and_says_so():
    cells = np.where(np.arange(50)[:, None] + np.arange(50) > 49, np.nan, np.diag(USUAL)[:, ::-1])
    (caution,) = draw_epidemics(
        {"cases": KnownSeries(counts(USUAL), cells)}, DIRECT, 0, 20
    ).cautions
    assert "not corrected" in caution
