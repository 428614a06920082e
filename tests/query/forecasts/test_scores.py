import numpy as np
import pandas as pd
import pytest
import scoringrules
from numpy.testing import assert_allclose
from scipy.stats import binom

import hawkesflow as hf
from fixtures.forecasts import forecast, regions
from hawkesflow.cli.main import main
from hawkesflow.query.forecasts.scores import flat_forecast

pytestmark = pytest.mark.usefixtures("quiet")


def test_scores_are_twice_a_librarys_mean_quantile_score(backtest):
    stack, scores = hf.open(backtest).compute(), hf.score(backtest)
    assert list(scores["forecasts"]) == [6, 3]
    for row in scores.itertuples():
        week = stack.sel(horizon=row.horizon).dropna("as_of", subset=["cases_weekly_observed"])
        came, quantiles = week["cases_weekly_observed"].values, week["cases_weekly"].values
        for ours, scale in ((row.wis, np.asarray), (row.log_wis, np.log1p)):
            theirs = [
                scoringrules.quantile_score(
                    scale(came), scale(quantiles[..., i]), level, backend="numpy"
                )
                for i, level in enumerate(stack["quantile"].values)
            ]
            assert_allclose(ours, 2 * np.mean(theirs))
        assert row.coverage_50 == np.mean(
            (quantiles[..., 6] <= came) & (came <= quantiles[..., 16])
        )
        assert row.ratio == row.wis / row.flat_wis


def test_the_flat_forecast_is_a_random_walk_from_the_last_week():
    """Weeks of 700 and 770 in turn make each step ±70."""
    levels, daily = np.array([0.01, 0.2, 0.5, 0.8, 0.99]), np.repeat([100.0, 110] * 3, 7)
    found = flat_forecast(daily, np.ones(42), 4, levels)
    assert_allclose(found[[1, 3]], [770 + 70 * (2 * binom.ppf(levels, n, 0.5) - n) for n in (2, 4)])
    weekly = np.where(np.arange(42) % 7 == 6, 7 * daily, np.nan)
    assert_allclose(flat_forecast(weekly, np.full(42, 7), 4, levels), found)


def test_the_command_splits_and_selects(backtest, capsys):
    assert main(["score", str(backtest), "--by", "group", "--where", "horizon=2"]) == 0
    out, err = capsys.readouterr()
    rows = [line.split() for line in out.splitlines()[1:5]]
    assert [row[1:3] for row in rows] == [
        ["North", "1"],
        ["South", "1"],
        ["Isles", "1"],
        ["all", "3"],
    ]
    assert rows[3][4] == f"{hf.score(backtest)['flat_wis'][1]:,.1f}"
    assert "only 1 of the 20" in err


def test_only_a_backtest_has_scores():
    with pytest.raises(hf.InputError, match="--as-of"):
        hf.score(forecast(regions()[:21], weeks=1))


@pytest.mark.parametrize(
    "cut",
    [
        lambda ds: ds.isel(day=slice(0, 40)),
        lambda ds: ds.sel(day=slice(10, None)),
        lambda ds: ds.isel(day=slice(None, None, 2)),
        lambda ds: ds.isel(day=-1),
        lambda ds: ds.sel(quantile=0.5),
        lambda ds: ds.where(ds["day"] < 20),
        lambda ds: ds.drop_vars("cases_observed"),
        lambda ds: ds.isel(horizon=1, drop=True),
    ],
)
def test_a_backtest_that_lacks_what_a_score_rests_on_is_refused(backtest, cut):
    with pytest.raises(hf.InputError, match="Score the whole backtest"):
        hf.score(cut(hf.open(backtest).drop_dims(["draw", "sample"])))


def test_order_and_choices_of_weeks_change_no_score(backtest):
    stack = hf.open(backtest).compute()
    scores, back = hf.score(stack), slice(None, None, -1)
    for same in (stack.transpose(), stack.isel(day=back, quantile=back), stack.sel(day=slice(42))):
        pd.testing.assert_frame_equal(hf.score(same), scores)
    pd.testing.assert_frame_equal(hf.score(stack.sel(horizon=2)), scores[1:].reset_index(drop=True))


def test_an_interval_without_its_quantiles_has_no_coverage(backtest):
    with pytest.warns(hf.HawkesflowWarning, match="3 of the 23 quantiles"):
        scores = hf.score(hf.open(backtest).sel(quantile=[0.25, 0.5, 0.75]))
    assert scores[["coverage_95", "flat_coverage_95"]].isna().all(axis=None)
    assert scores["coverage_50"].equals(hf.score(backtest)["coverage_50"])
