import numpy as np
import pytest

from fixtures.series import counts
from hawkesflow.inference.forecast.smoothing.spans import usable_spans

USUAL = [100] * 21


def last_spans(values, number):
    spans = usable_spans(counts(values))
    return list(zip(spans.length.tolist(), spans.events.tolist(), strict=True))[-number:]


@pytest.mark.parametrize(
    ("tail", "spans"),
    [
        pytest.param([0, 0, 310, 90], [(1, 100), (3, 310), (1, 90)], id="a weekend"),
        pytest.param([0] * 6 + [500, 200], [(1, 100), (8, 700)], id="a report in two parts"),
        pytest.param([0] * 10 + [105], [(1, 100), (1, 105)], id="days that are lost"),
        pytest.param([-40, 95], [(1, 100), (1, 95)], id="a correction"),
        pytest.param([90, 0, 0, 0], [(1, 90)], id="no report yet"),
        pytest.param([0, np.nan, 95], [(1, 100), (1, 95)], id="a zero before a gap"),
        pytest.param([0] * 40, [(1, 0)] * 40, id="zeros for good"),
    ],
)
def test_zeros_among_large_counts_are_days_without_a_report(tail, spans):
    assert last_spans(USUAL + tail, len(spans)) == spans


@pytest.mark.parametrize("report", [[0, 0, 0, 120, 0, 0, 80], [0] * 6 + [200]])
def test_a_small_report_holds_its_whole_silence_once_reports_are_rare(report):
    assert last_spans(report * 5 + [0] * 9 + [30], 1) == [(10, 30)]


def test_zeros_among_small_counts_are_counts():
    values = np.random.default_rng(0).poisson(0.5, 200)
    assert last_spans(values, 200) == [(1, value) for value in values]


@pytest.mark.parametrize("weekly", [5, 700])
def test_weekly_reports_in_a_daily_file_are_weeks_from_the_start(weekly):
    assert last_spans([0, 0, weekly, 0, 0, 0, 0] * 8, 99) == [(7, weekly)] * 7


def test_zeros_before_reporting_began_are_no_counts():
    assert last_spans([0] * 30 + USUAL, 99) == [(1, 100)] * 20
    assert len(last_spans([0] * 30 + [1, 2, 4], 99)) == 33


def test_joining_spans_loses_no_event():
    rng = np.random.default_rng(1)
    for _ in range(50):
        reports = np.r_[np.arange(14), 13 + rng.integers(1, 7, 30).cumsum()]
        values = np.zeros(reports[-1] + 1)
        values[reports] = rng.poisson(50 * np.diff(reports, prepend=-1))
        spans = usable_spans(counts(values))
        assert spans.events.sum() == values.sum()
        assert (spans.begin[1:] == spans.end[:-1]).all()
