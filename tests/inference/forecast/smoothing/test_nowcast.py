import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hawkesflow.data.as_known import ReportHistory
from hawkesflow.data.read_counts import reading_of
from hawkesflow.inference.forecast.smoothing.nowcast import complete

DAYS, DELAYS = np.arange(120.0), np.arange(15)
DATES = DAYS[:, None] + DELAYS
SHARES = 0.7**DELAYS / (0.7**DELAYS).sum()


def reports(seed, size=400):
    return np.random.default_rng(seed).poisson(size * np.exp(DAYS / 60)[:, None] * SHARES) * 1.0


def completed(cells):
    known = np.where(DAYS[-1] >= DATES, cells, np.nan)
    return complete(DAYS - 1, DAYS, known, 400, np.random.default_rng(0))


def on_some_weekdays(cells, weekdays):
    so_far = np.where(np.isin(DATES % 7, weekdays), cells.cumsum(axis=1), 0)
    so_far[:, -1] = cells.sum(axis=1)
    return np.diff(np.maximum.accumulate(so_far, axis=1), prepend=0)


@pytest.mark.parametrize("weekdays", [range(7), [0, 1, 2, 3, 4], [0]])
def test_the_last_week_is_completed_whichever_weekdays_have_reports(weekdays):
    cells = on_some_weekdays(reports(0), weekdays)
    expected, draws = completed(cells)
    assert_allclose(expected[-7:].sum(), cells[-7:].sum(), rtol=0.03)
    assert_array_equal(draws[:-14].T, np.tile(cells[:-14].sum(axis=1), (400, 1)))


@pytest.mark.parametrize("size", [1, 400])
def test_intervals_hold_the_final_counts(size):
    held = []
    for seed in range(8):
        cells = reports(seed, size)
        low, high = np.quantile(completed(cells)[1][-5:], [0.025, 0.975], axis=1)
        final = cells[-5:].sum(axis=1)
        held += list((low <= final) & (final <= high))
        assert high[-1] < 1.6 * final[-1] + 20
    assert np.mean(held) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(held))


def test_the_first_report_of_an_archive_is_not_taken_for_delays():
    cells = reports(0)
    so_far = np.where((DATES >= 100) | (DELAYS == 14), cells.cumsum(axis=1), 0)
    so_far[:86] = cells[:86].sum(axis=1, keepdims=True)
    expected, _ = completed(np.diff(so_far, prepend=0))
    assert_allclose(expected[-7:].sum(), cells[-7:].sum(), rtol=0.03)


def test_counts_that_are_revised_down_are_nowcast_down():
    cells = np.zeros(DATES.shape)
    cells[:, 0], cells[:, 2] = 1000, -200
    assert_allclose(completed(cells)[0][-4:], 800, rtol=0.01)


def from_rows(rows, revised):
    options = {"date": "date", "reported": "as_of", "revised": revised}
    counts, by_delay = ReportHistory(*reading_of(rows, "n", options)).as_of(None)
    return complete(counts.begin, counts.end, by_delay, 1000, np.random.default_rng(0))


@pytest.mark.parametrize("paused", [range(10, 16), range(17, 23), [22], [5, 12, 13, 20]])
def test_a_pause_in_weekly_snapshots_does_not_widen_the_nowcast(paused):
    """A week's first count lacks 15%, and the next 5%."""
    ends = pd.date_range("2030-01-05", periods=24, freq="7D")
    rows = [
        (ends[i], ends[j] + pd.Timedelta(days=4), round(5000 * (1 - 0.15 / 3 ** (j - i))))
        for j in sorted({*range(24)} - {*paused})
        for i in range(j + 1)
    ]
    expected, draws = from_rows(pd.DataFrame(rows, columns=["date", "as_of", "n"]), True)
    assert_allclose(expected[-3:], 5000, rtol=0.02)
    low, high = np.quantile(draws[-1], [0.025, 0.975])
    assert 4300 < low < 5000 < high < 6600


def test_days_of_reports_that_came_at_once_are_not_taken_for_delays():
    cells = reports(0)
    dates = np.where((DATES >= 100) & (DATES < 112), 112, DATES)
    rows = pd.DataFrame({"date": DAYS.repeat(15), "as_of": dates.ravel(), "n": cells.ravel()})
    rows = rows[rows["as_of"] < 120].groupby(["date", "as_of"], as_index=False).sum()
    for name in ("date", "as_of"):
        rows[name] = pd.Timestamp("2030-01-01") + pd.to_timedelta(rows[name], "D")
    expected, draws = from_rows(rows, False)
    assert_allclose(expected[-7:].sum(), cells[-7:].sum(), rtol=0.03)
    assert draws[-1].std() < 2 * completed(cells)[1][-1].std()


@pytest.mark.parametrize("factor", [3, 0.5])
def test_a_restatement_of_all_past_weeks_is_no_delay(factor):
    ends, delays = 7.0 * np.arange(1, 13), np.arange(82)
    cells, dates = np.zeros((12, 82)), ends[:, None] + delays
    cells[:, 4], cells[:, 11] = 900, 100
    cells[:-1] += (dates == ends[-1] + 4)[:-1] * (factor - 1) * 1000
    cells[-1] *= factor
    known = np.where(dates <= ends[-1] + 4, cells, np.nan)
    expected, draws = complete(ends - 7, ends, known, 400, np.random.default_rng(0))
    assert_allclose(expected, 1000 * factor, rtol=0.03)
    assert np.quantile(draws[-1], 0.975) < 1300 * factor


def test_slow_reports_are_no_restatement():
    ends, delays = 7.0 * np.arange(1, 21), np.arange(43)
    cells = np.tile(100.0 * (delays % 7 == 0), (20, 1))
    known = np.where(ends[:, None] + delays <= ends[-1], cells, np.nan)
    assert_allclose(complete(ends - 7, ends, known, 2, np.random.default_rng(0))[0], 700, rtol=0.02)
