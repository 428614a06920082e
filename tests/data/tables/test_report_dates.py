import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hawkesflow as hf
from hawkesflow.data.as_known import ReportHistory
from hawkesflow.data.read_counts import reading_of

pytestmark = pytest.mark.usefixtures("quiet")

RANDOM = np.random.default_rng(0)
WEEKS = pd.date_range("2030-01-05", periods=12, freq="7D")
ADDED = RANDOM.poisson([600, 300, 100, 40, 20, 9], (12, 6))
IS_KNOWN = np.add.outer(range(12), range(6)) < 12
TRIANGLE = np.where(IS_KNOWN, ADDED, np.nan)


def by_week_of_delay(values, names, tmp_path, **options):
    titles = [names.format(k, 7 * k) for k in range(values.shape[1])]
    pd.DataFrame(values, WEEKS, titles).to_csv(tmp_path / "a.csv", index_label="date")
    return (
        ReportHistory(*reading_of(tmp_path / "a.csv", None, options)).as_of(None).by_delay[:, ::7]
    )


@pytest.mark.parametrize("names", ["{}", "value_{}w", "Verzug {}", "X{}", "t+{}", "d{1}", "遅れ{}"])
@pytest.mark.parametrize("width", [3, 6])
def test_columns_of_delays_may_have_any_name(names, width, tmp_path):
    assert_array_equal(by_week_of_delay(TRIANGLE[:, :width], names, tmp_path), TRIANGLE[:, :width])


@pytest.mark.parametrize(
    "totals",
    [
        TRIANGLE.cumsum(axis=1),
        np.nan_to_num(TRIANGLE.cumsum(axis=1)),
        np.nancumsum(TRIANGLE, axis=1),
    ],
    ids=["blanks to come", "zeros to come", "carried on"],
)
def test_running_totals_by_delay_are_not_added_up(totals, tmp_path):
    assert_array_equal(by_week_of_delay(totals, "d{}", tmp_path), TRIANGLE)


def test_the_user_can_say_what_columns_of_delays_hold(said):
    frame = pd.DataFrame([[90, 80, 70]] * 12, WEEKS, ["d0", "d1", "d2"])
    assert "--revised" in said(hf.read_counts(frame))
    assert hf.read_counts(frame, revised=True)["count"][0] == 70
    rising = frame.set_axis(["d2", "d1", "d0"], axis=1)
    assert hf.read_counts(rising)["count"][0] == 90
    assert hf.read_counts(rising, revised=False)["count"][0] == 240


@pytest.mark.parametrize("titles", [["age_0", "age_1", "age_2"], ["d1", "d2", "d3"]])
def test_other_numbered_columns_are_no_delays(titles):
    with pytest.raises(hf.InputError, match="name the column"):
        hf.read_counts(pd.DataFrame(ADDED[:, :3], WEEKS, titles))


def test_a_blank_where_a_report_was_due_is_said(said):
    frame = pd.DataFrame(TRIANGLE, WEEKS).add_prefix("d")
    assert "no value" not in said(hf.read_counts(frame))
    frame.iloc[2, 0] = np.nan
    assert "lines 3 have no value for a delay" in said(hf.read_counts(frame))


def reports(values, title):
    rows = [(WEEKS[i], WEEKS[i + k], n) for (i, k), n in np.ndenumerate(values) if i + k < 12]
    return pd.DataFrame(rows, columns=["date", title, "n"])


@pytest.mark.parametrize(
    ("values", "title"),
    [
        (ADDED[:, :1] * [1.5, 1.25, 1.05, 1], "veröffentlicht"),
        (ADDED[:, :1] * RANDOM.uniform([1.6, 1.1, 1], [2, 1.4, 1], (12, 3)), "snapshot"),
        (ADDED[:, :1] * np.r_[1.9, 1.5, 1.2, [1] * 9] * RANDOM.uniform(0.9, 1.1, (12, 12)), "x"),
    ],
)
def test_snapshots_that_are_revised_down_replace_each_other(values, title):
    frame = reports(values.round(), title)
    found = hf.read_counts(frame, "n", reported=title)
    assert_array_equal(found["count"], frame.groupby("date").n.last())


@pytest.mark.parametrize("means", [[600, 300, 100], [50, 35, 30]])
def test_late_reports_still_add_up(means):
    frame = reports(np.random.default_rng(1).poisson(means, (12, 3)), "told")
    found = hf.read_counts(frame, "n", reported="told")
    assert_array_equal(found["count"], frame.groupby("date").n.sum())


def test_a_sum_over_snapshots_is_warned_of_and_one_over_late_reports_is_not(said):
    for values, is_warned in (ADDED.cumsum(axis=1), True), (ADDED, False):
        found = hf.read_counts(
            reports(values, "as_of"), "n", date="date", sum=True, absent_zero=True
        )
        assert ("Give --reported 'as_of'" in said(found)) == is_warned
