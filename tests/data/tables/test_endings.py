import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hawkesflow as hf
from hawkesflow.data.as_known import ReportHistory
from hawkesflow.data.read_counts import reading_of

pytestmark = pytest.mark.usefixtures("quiet")

DATES = pd.date_range("2030-01-07", periods=42)  # from a Monday
FADING = np.r_[[500] * 38, 400, 300, 150, 40]


def cases(days=42, each=20, **more):
    frame = pd.DataFrame({"onset": DATES[:days].repeat(each)})
    return frame.assign(**{name: np.resize(cells, len(frame)) for name, cells in more.items()})


def plus(frame, **row):
    return pd.concat([frame, pd.DataFrame([row])], ignore_index=True)


@pytest.mark.parametrize("late", [2, 14, 365, 7000])
def test_a_stray_onset_is_set_aside_by_its_line(late, said):
    frame = plus(cases(), onset=DATES[-1] + pd.Timedelta(days=late))
    found = hf.read_counts(frame, count_rows=True)
    assert_array_equal(found["count"], [20] * 42)
    assert "line 841" in said(found)


def test_an_end_that_the_user_gives_keeps_it(said):
    frame = plus(cases(), onset=pd.Timestamp("2030-03-01"))
    found = hf.read_counts(frame, count_rows=True, end="2030-03-01")
    assert found["count"].sum() == 841
    assert "--to keeps" in said(found)


def test_a_stray_in_one_group_gives_the_others_no_zeros_and_takes_none():
    frame = plus(cases(town=["A", "B"]), onset=pd.Timestamp("2030-03-10"), town="A")
    found = hf.read_counts(plus(frame, onset=DATES[3], town="C"), count_rows=True, by="town")
    assert_array_equal(found["count"], [[10] * 42, [10] * 42, np.arange(42) == 3])


def test_a_small_outbreaks_late_case_stays(said):
    found = hf.read_counts(plus(cases(20, 1), onset=DATES[41]), count_rows=True)
    assert found["count"][-1] == 1
    assert "mistyped?" in said(found)


@pytest.mark.parametrize("column", ["onset", "entered"])
def test_a_stray_date_does_not_make_the_last_days_look_complete(column):
    frame = cases(each=21, delay=[0, 1, 2])
    frame = frame.assign(entered=frame.onset + pd.to_timedelta(frame.pop("delay"), "D"))
    row = {"onset": DATES[9], "entered": DATES[10], column: pd.Timestamp("2030-03-17")}
    frame = plus(frame[frame.entered <= DATES[-1]], **row)
    options = {"count_rows": True, "date": "onset", "reported": "entered"}
    counts, by_delay = ReportHistory(*reading_of(frame, None, options)).as_of(None)
    assert_array_equal(by_delay[-2:, :3], [[7, 7, np.nan], [7, np.nan, np.nan]])
    assert f"lines {len(frame)} have a stray date" in " ".join(counts.notes)


@pytest.mark.parametrize(
    ("days", "options", "counts"),
    [
        (38, {}, [140] * 5),
        (42, {}, [140] * 6),
        (42, {"week_system": "mmwr"}, [120, *[140] * 5]),
        (38, {"end": "2030-02-17"}, [*[140] * 5, 60]),
    ],
)
def test_a_part_week_is_set_aside(days, options, counts, said):
    found = hf.read_counts(cases(days), count_rows=True, period="week", **options)
    assert_array_equal(found["count"], counts)
    assert ("before their week does" in said(found)) == (counts != [140] * 6)


def test_a_part_month_is_set_aside_and_a_week_with_no_weekends_is_whole():
    days = pd.DataFrame({"date": pd.date_range("2030-01-01", "2030-04-10")})
    assert list(hf.read_counts(days, count_rows=True, period="month")["count"]) == [31, 28, 31]
    weekdays = cases().query("onset.dt.day_of_week < 5")
    assert list(hf.read_counts(weekdays, count_rows=True, period="week")["count"]) == [100] * 6


def marked(title, usual, mark, values=FADING):
    return pd.DataFrame({"date": DATES, "n": values, title: [usual] * 38 + [mark] * 4})


@pytest.mark.parametrize(
    "frame",
    [
        marked("in_reporting_delay_period", False, True),
        marked("complete", 1, 0),
        marked("Status", "endgültig", "vorläufig"),
        marked("OBS_FLAG", "", "p"),
        marked("statut", "", "données provisoires")[::-1],
        marked("x", "", "", [*FADING[:38], *(f"{n} (p)" for n in FADING[38:])]),
    ],
)
def test_days_marked_provisional_are_set_aside(frame, said):
    found = hf.read_counts(frame, "n")
    assert_array_equal(found["count"], [500] * 38)
    assert "from 2030-02-14 on as incomplete" in said(found)
    assert_array_equal(hf.read_counts(frame, "n", end="2030-02-17")["count"], FADING)


@pytest.mark.parametrize(
    ("frame", "is_warned"),
    [
        (marked("tila", "lopullinen", "alustava"), True),
        (marked("x", "", "", [*FADING[:38], *(f"{n}*" for n in FADING[38:])]), True),
        (marked("lockdown", "no", "yes", [500] * 42), False),
        (marked("period", "January", "February"), False),
        (marked("season", 2029, 2030), False),
    ],
)
def test_other_marks_on_the_last_days_set_nothing_aside(frame, is_warned, said):
    found = hf.read_counts(frame, "n")
    assert (found.sizes["day"], "If they are incomplete" in said(found)) == (42, is_warned)


@pytest.mark.parametrize(("first", "last"), [("SDATE", "EDATE"), ("od", "do")])
def test_a_second_column_of_dates_shows_each_periods_ends_and_a_part_week(first, last, said):
    ends = [*DATES[6::7][:-1], DATES[37]]
    frame = pd.DataFrame({first: DATES[::7], last: ends, "n": [70, 77, 84, 91, 98, 40]})
    for date in first, last:
        found = hf.read_counts(frame, "n", date=date)
        assert_array_equal(found["date"], ends[:-1])
        assert "only 3 days" in said(found)


def test_a_date_of_publication_is_no_end_of_a_week():
    frame = pd.DataFrame({"date": DATES[::7], "published": DATES[6::7], "n": 70})
    assert_array_equal(hf.read_counts(frame, "n", date="date")["date"], DATES[::7])


def test_a_week_of_fewer_days_is_set_aside():
    frame = pd.DataFrame({"date": DATES[6::7], "n": [70] * 5 + [30], "dagen": [7] * 5 + [3]})
    assert_array_equal(hf.read_counts(frame, "n")["count"], [70] * 5)
