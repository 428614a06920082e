"""Seasons and dips, as the table of weeks finds them."""

import datetime

import numpy as np
import pytest

from hawkesflow.data.counts import Counts
from hawkesflow.inference.forecast.records import KnownSeries
from hawkesflow.inference.forecast.weekly import seasons
from hawkesflow.inference.forecast.weekly.guides import guides_of

YEAR = 365.25 / 7


def series(values, by_delay=None, origin=None):
    """NaN is a missing week."""
    edges, known = 7.0 * np.arange(len(values) + 1), np.isfinite(values)
    spans = edges[:-1][known], edges[1:][known], values[known]
    return {"cases": KnownSeries(Counts("", edges[1:], edges, *spans, None, origin), by_delay)}


def winters(weeks, shift=0.0):
    """Level, but for a peak of 20 times that in each year's week 30."""
    phase = (np.arange(weeks) / YEAR - shift) % 1 * YEAR
    return 100 * np.exp(3 * np.exp(-(((phase - 30) / 5) ** 2)))


def noisy(means, seed):
    rng = np.random.default_rng(seed)
    return rng.poisson(means * np.exp(rng.normal(0, 0.05, len(means)))).astype(float)


def fourth_week(groups, has_season=True):
    guides = guides_of(dict(enumerate(map(series, groups))), 4, has_season)
    return np.expm1([each["cases"].logs[3] for each in guides.values()])


def before_the_rise(years):
    """The weeks known, and the mean of the fourth after them: over four times the last."""
    weeks = round(years * YEAR) + 23
    return weeks, winters(weeks + 4)[-1]


def test_past_years_foretell_a_rise_that_has_hardly_begun():
    weeks, truth = before_the_rise(5)
    values = noisy(winters(weeks), 1)
    assert fourth_week([values]) == pytest.approx(truth, rel=0.2)
    assert fourth_week([values], has_season=False) < 0.7 * truth


def test_missing_summers_and_a_53rd_week_shift_no_season():
    weeks, truth = before_the_rise(14)
    values = noisy(winters(weeks), 2)
    values[np.abs(np.arange(weeks) % YEAR - 30) > 14] = np.nan
    assert fourth_week([values]) == pytest.approx(truth, rel=0.2)


def test_a_new_place_borrows_the_season_of_its_own_hemisphere():
    weeks, truth = before_the_rise(6)
    groups = [noisy(winters(weeks, 0.5 * (n > 2)), n) for n in range(9)]
    groups[0][:-45] = np.nan
    found = fourth_week(groups)
    assert found[:3] == pytest.approx(truth, rel=0.3)
    assert found[3:] == pytest.approx(100, rel=0.15)


def test_years_that_a_pandemic_upset_are_found_from_the_data():
    weeks, truth = before_the_rise(7)
    means, upset = winters(weeks), slice(round(5 * YEAR), round(7 * YEAR))
    means[upset] = winters(weeks, 0.3)[upset]
    values = noisy(means, 3)
    weights = seasons.usualness(np.log1p(values)[None], np.zeros((1, 1)))[0]
    assert np.median(weights[upset]) < 0.1 < 0.8 < np.median(weights[: upset.start - 20])
    assert fourth_week([values]) == pytest.approx(truth, rel=0.25)


def test_years_that_have_nothing_in_common_give_no_season():
    rng = np.random.default_rng(4)
    values = noisy(1000 * np.exp(rng.normal(0, 0.1, 160).cumsum()), 4)
    guide = guides_of({0: series(values)}, 4, True)[0]["cases"]
    assert guide.gain < 0.03
    assert np.abs(guide.of_season).max() < 0.05
    assert not guide.dips.any()


def test_one_years_dip_in_every_group_is_not_taken_for_a_yearly_one():
    means = np.where(np.arange(80) == 30, 500, 1000.0)
    guides = guides_of({n: series(noisy(means, n)) for n in range(8)}, 4, True)
    assert not any(each["cases"].dips.any() for each in guides.values())


def test_the_last_week_gets_its_usual_revision_and_not_the_mean_one():
    by_delay = np.zeros((30, 12))
    by_delay[:, 4], by_delay[:, 11] = 900, 100
    by_delay[[20, 25], 11] = 900
    by_delay[-1, 5:] = np.nan
    guide = guides_of({0: series(np.nansum(by_delay, axis=1), by_delay)}, 4, True)[0]["cases"]
    assert np.expm1(guide.logs[0]) == pytest.approx(1000, rel=0.05)


def test_a_lone_leap_in_a_new_file_is_taken_for_a_slip():
    groups = [noisy(np.full(2, 500.0), n) for n in range(12)]
    groups[0][1] *= 7
    assert fourth_week(groups) == pytest.approx(500, rel=0.35)


def test_a_file_that_opens_with_many_cases_in_most_groups_is_no_new_outbreak():
    def is_established(means):
        groups = {n: series(noisy(np.full(2, mean), n)) for n, mean in enumerate(means)}
        return guides_of(groups, 4, True)[0]["cases"].is_established

    assert is_established([8.0] + [60.0] * 11)
    assert not is_established([8.0] + [60.0] * 3)
    assert not is_established([60.0] + [4.0] * 11)


def test_the_turn_of_the_year_is_the_weeks_that_end_from_23_december_to_9_january():
    days = np.arange("2031-12-01", "2032-12-01", dtype="datetime64[D]")
    assert [*days[seasons.at_turn_of_year(days)][[0, -1]].astype(str)] == [
        "2031-12-23",
        "2032-01-09",
    ]


@pytest.mark.parametrize("change", [1.4, 0.7])
def test_a_change_over_the_holidays_is_carried_less_far_than_in_other_weeks(change):
    means = 300 * np.r_[np.ones(6), change, change**2]

    def carried(last):
        origin = last - datetime.timedelta(7 * len(means))
        groups = {n: series(noisy(means, n), origin=origin) for n in range(12)}
        found = [each["cases"].logs[3] for each in guides_of(groups, 4, True).values()]
        return (np.mean(found) - np.log(means[-1])) / np.log(change)

    assert carried(datetime.date(2031, 1, 4)) < carried(datetime.date(2031, 3, 1)) - 0.5
