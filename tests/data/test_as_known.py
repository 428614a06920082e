"""Groups, report dates and tables by delay."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hawkesflow as hf
from hawkesflow.data.as_known import ReportHistory
from hawkesflow.data.read_counts import reading_of

pytestmark = pytest.mark.usefixtures("quiet")
NAN = np.nan
DATES = pd.date_range("2021-03-01", periods=5)
# What was added 0, 1 and 2 days after each date.
ADDED = np.array([[30, 10, 2], [40, 12, 0], [20, 9, 3], [50, 20, 4], [35, 11, 1]])


def known(table, day, column=None, **options):
    options["origin"] = datetime.date(2021, 3, 1)
    return ReportHistory(*reading_of(table, column, options)).as_of(day)


def long_table(values):
    return pd.DataFrame(
        {"date": date, "told": date + pd.Timedelta(days=delay), "n": values[i, delay]}
        for i, date in enumerate(DATES)
        for delay in range(3)
    )


def frame(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")))


LONG = long_table(ADDED)
HALVES = pd.concat(
    [LONG.assign(sex="f", n=LONG["n"] // 2), LONG.assign(sex="m", n=LONG["n"] - LONG["n"] // 2)]
)
FORMS = {
    "by delay": (pd.DataFrame(ADDED, DATES, ["d0", "d1", "d2"]), {}),
    "added": (LONG, {"reported": "told"}),
    "days of delay": (LONG.assign(told=[0, 1, 2] * 5), {"reported": "told", "column": "n"}),
    "revised": (long_table(ADDED.cumsum(axis=1))[::-1], {"reported": "told"}),
    "added parts": (HALVES, {"reported": "told", "sum": True}),
    "revised parts": (
        HALVES.assign(n=HALVES.groupby(["date", "sex"])["n"].cumsum()),
        {"reported": "told", "sum": True},
    ),
    "line list": (
        LONG.loc[LONG.index.repeat(LONG["n"]), ["date", "told"]],
        {"reported": "told", "count_rows": True},
    ),
}


@pytest.mark.parametrize(("table", "options"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_counts_by_delay(table, options):
    counts, by_delay = known(table, 3, **options)
    assert_array_equal(by_delay, [[30, 10, 2], [40, 12, 0], [20, 9, NAN], [50, NAN, NAN]])
    assert list(counts.count) == [42, 52, 29, 50]
    assert_array_equal(hf.read_counts(table, **options)["count"][:5], ADDED.sum(axis=1))


@pytest.mark.parametrize("to_come", ["", "0"])
def test_a_triangle_ends_on_its_last_date(to_come):
    table = frame(
        f"date,d0,d1,d2 2021-03-01,5,3,1 2021-03-02,6,2,{to_come} 2021-03-03,7,{to_come},{to_come}"
    )
    assert_array_equal(known(table, None).by_delay, [[5, 3, 1], [6, 2, NAN], [7, NAN, NAN]])


def test_the_delays_of_weekly_rows_are_weeks():
    table = frame("date,d0,d1,d2 2021-03-01,5,3,1 2021-03-08,6,2,4 2021-03-15,7,1,1")
    assert list(known(table, 8).counts.count) == [8, 6]


def test_revised_totals_give_the_counts_of_their_day():
    table = frame("date,told,n 0,0,0 1,1,10 2,2,30 1,3,15 2,3,32 3,3,40").rename(
        columns={"date": "day"}
    )
    options = {"reported": "told", "cumulative": True}
    assert list(known(table, 2, "n", **options).counts.count) == [0, 10, 20]
    assert list(known(table, 3, "n", **options).counts.count) == [0, 15, 17, 8]


def test_reports_that_could_be_either_kind_are_asked_about():
    table = LONG.assign(n=1)
    with pytest.raises(hf.InputError, match=r"--revised.*--added"):
        hf.read_counts(table, reported="told")
    for revised, count in ((True, 1), (False, 3)):
        assert (hf.read_counts(table, reported="told", revised=revised)["count"] == count).all()


def test_swapped_columns_and_repeated_reports_are_refused():
    with pytest.raises(hf.InputError, match="come before those of the cases"):
        hf.read_counts(LONG, reported="date")
    with pytest.raises(hf.InputError, match="2021-03-01, as reported on 2021-03-01, has 2 rows"):
        hf.read_counts(HALVES, reported="told")


def test_a_week_named_by_its_first_day_is_not_known_before_its_last():
    table = frame("date,n 2021-03-01,5 2021-03-08,6 2021-03-15,7 2021-03-22,8")
    assert list(known(table, 19, week_start=True).counts.count) == [5, 6]


def test_a_groups_zeros_go_on_to_the_end_of_the_file():
    table = frame(
        "date,town 2021-03-01,A 2021-03-02,B 2021-03-02,b 2021-03-03,A 2021-03-05,A 2021-03-05,"
    )
    found = hf.read_counts(table, count_rows=True, by="town")
    assert list(found["group"].values) == ["A", "B"]
    assert_array_equal(found["count"], [[1, 0, 1, 0, 1], [0, 2, 0, 0, 0]])
    assert "have no town" in " ".join(found.attrs["warnings"])


def test_a_date_with_several_regions_points_to_by():
    with pytest.raises(hf.InputError, match="--by 'land'"):
        hf.read_counts(frame("day,land,n 0,A,1 0,B,2 1,A,3 1,B,4"), "n")


def test_where_chooses_groups_and_a_group_need_not_have_every_value():
    rows = [(1, "a", 1), (1, "b", 2), (2, "a", 4), (3, "a", 8)]
    table = pd.DataFrame(
        [(date, *row) for date in DATES for row in rows], columns=["date", "code", "age", "n"]
    )
    found = hf.read_counts(table, by="code", where={"code": [1, 2], "age": ["a", "b"]}, sum=True)
    assert found["count"].sel(day=0).to_series().to_dict() == {"1": 3, "2": 4}


def test_a_table_with_a_column_a_date_has_groups_too():
    table = frame("land,2021-03-01,2021-03-02,2021-03-03 A,1,2,3 B,4,5,6")
    assert_array_equal(hf.read_counts(table, by="land")["count"], [[1, 2, 3], [4, 5, 6]])


def test_the_influenza_hubs_revisions_are_read_as_of_each_round(real_data):
    path = real_data / "forecasts/flu_as_known.csv"
    rows = pd.read_csv(path, dtype=str).query("location == '06' and reference_date == '2024-01-06'")
    day = (datetime.date(2024, 1, 6) - datetime.date(2021, 3, 1)).days
    counts, _ = known(path, day, "admissions", reported="reference_date", where={"location": "06"})
    assert_array_equal(counts.count[-12:], rows["admissions"].astype(float))
