"""Rates and shares."""

import re

import numpy as np
import pandas as pd
import pytest

import hawkesflow as hf
from fixtures.forecasts import forecast
from hawkesflow.query.forecasts import outlook, tables
from hawkesflow.views.brief.forecasts import forecast_brief
from hawkesflow.views.estimates.charts import pictures_of
from hawkesflow.views.findings.estimates import of_forecast


def weekly(values, column="n"):
    dates = pd.date_range("2030-01-05", periods=len(values), freq="7D")
    return pd.DataFrame({"date": dates, column: values})


def rising(rng):
    """Level at 1,000, and then up by a fifth a week to 3,583."""
    return 1000 * 1.2 ** np.arange(-12, 8).clip(0) * rng.normal(1, 0.01, 20)


@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_unit_scales_the_forecast_and_changes_nothing_else(seed):
    rng = np.random.default_rng(seed)
    weeks = [12, 60, 130][seed]
    values = 0.37 * rng.poisson(np.exp(2 + 2 * np.sin(np.arange(weeks) / 8.3)))
    factor = 10 ** rng.uniform(*[(-7, -5), (3, 5), (-3, -2)][seed])
    plain, scaled = (forecast(weekly(values * each)) for each in (1, factor))
    for name, each in plain.items():
        is_amount = name.startswith(("cases", "infections")) and "period" not in name
        found = scaled[name] / (factor if is_amount else 1)
        np.testing.assert_allclose(found, each, rtol=1e-4, atol=1e-6, err_msg=name)


def test_a_share_has_the_r_of_its_counts_and_is_not_rounded():
    visits = rising(np.random.default_rng(1)).round()
    counted, share = forecast(weekly(visits)), forecast(weekly(visits / 1e6))
    assert outlook.measured(share, "rt") == pytest.approx(outlook.measured(counted, "rt"), abs=0.02)
    assert outlook.measured(share, "rt")[0] == pytest.approx(1.2 ** (5 / 7), abs=0.02)
    assert share["cases_weekly"].sel(quantile=0.5, horizon=1) == pytest.approx(0.0042, rel=0.05)
    assert tables.weeks_rows(share)[1][0][2].strip() == f"{visits[-1] / 1e6:.3g}"
    assert "a rate" in dict(outlook.futures_facts([share]))["Values"]


def test_a_rates_noise_is_learnt_from_the_series():
    def width(noise):
        values = 0.5 * np.exp(np.random.default_rng(2).normal(0, noise, 40))
        week = forecast(weekly(values))["cases_weekly"].sel(horizon=1, quantile=[0.025, 0.975])
        return float(np.log(week[1] / week[0])) / (2 * 1.96 * noise)

    assert 0.8 < width(0.03) < 2.5
    assert 0.8 < width(0.3) < 2


@pytest.mark.parametrize(
    ("column", "whole", "options"),
    [("share", 1, {}), ("PctPositive", 100, {}), ("n", 5, {"whole": 5})],
)
def test_a_share_stays_under_its_whole(column, whole, options):
    found = forecast(
        weekly(rising(np.random.default_rng(3)) * whole / 4200, column), column, **options
    )
    for name in ("weekly", "weekly_unchanged", "weekly_draws", "band", "band_unchanged"):
        assert 0.9 * whole < found[f"cases_{name}"].max() <= whole


def test_a_rate_under_1_may_pass_it_and_is_asked_whether_it_is_a_share():
    found = forecast(weekly(rising(np.random.default_rng(3)) / 4200))
    assert found["cases_weekly"].max() > 1
    assert any("--whole 1" in note for note in found.attrs["warnings"])


def test_a_value_over_the_whole_is_refused():
    with pytest.raises(
        hf.InputError, match=r"has 1\.5 on 2030-01-12, which is more than the whole"
    ):
        forecast(weekly([0.5, 1.5, 0.7]), whole=1)


def test_a_week_of_daily_shares_is_their_mean():
    table = pd.DataFrame(
        {"day": range(60), "share": np.random.default_rng(4).normal(0.3, 0.01, 60)}
    )
    found = forecast(table, "share", as_of=48, weeks=1)
    assert found["cases_weekly"].sel(quantile=0.5).item() == pytest.approx(0.3, rel=0.05)
    assert found["cases_weekly_observed"].item() == pytest.approx(table["share"][49:56].mean())


def test_a_group_of_whole_numbers_in_a_column_of_rates_is_a_rate_too():
    values = np.random.default_rng(5).poisson(20, 12)
    table = pd.concat(
        [weekly(values * k).assign(place=name) for name, k in (("a", 100), ("b", 0.3))]
    )
    found = forecast(table, by="place", workers=0)
    assert (found["cases_weekly"].sel(group="a") % 1 > 0).all()
    np.testing.assert_allclose(*found["rt"].sel(day=70).values, rtol=1e-4)


@pytest.mark.parametrize(
    ("column", "words", "axis"),
    [("percent", r"a share of about [\d.]+%", "Share (%)"), ("n", "a rate of", "Rate per week")],
)
def test_a_rate_or_a_share_is_never_told_as_cases(column, words, axis):
    found = forecast(weekly(np.linspace(3.1, 4.3, 9)).rename(columns={"n": column}), column)
    brief, frames = (
        forecast_brief({"": found}),
        [each for _, each in pictures_of(found, True).values()],
    )
    sentences = [" ".join(of_forecast(found)), " ".join(brief.answer)]
    assert all(re.search(words, each) for each in sentences)
    assert frames[0].y == axis
    labels = [brief.title, *brief.table, *(f.title + f.y for f in frames), tables.weeks_rows(found)]
    assert "cases" not in str([sentences, labels]).lower()
