import pandas as pd
import pytest

import hawkesflow as hf

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.mark.parametrize(
    ("line", "first", "weeks", "option"),
    [
        ("mmwr_2026.csv", "2026-01-04", 4, "--week-system mmwr"),
        ("mmwr_2026.csv --week-system mmwr", "2026-01-10", 4, None),
        ("epiweek_2026.csv", "2026-01-10", 3, "--week-system iso"),
        ("epiweek_2026.csv --week-system ISO", "2026-01-04", 3, None),
        ("mmwr_shift.csv", "2015-12-19", 6, "--week-system iso"),
        ("mmwr_53.csv", "2025-12-20", 5, None),
        ("epiweek_53.csv", "2014-12-20", 5, None),
        ("week_code.csv --column casos --date SE", "2023-01-07", 5, "--week-system iso"),
    ],
)
def test_the_week_system_is_given_shown_or_announced(command, line, first, weeks, option):
    code, table, err = command(f"data {line}")
    assert code == 0
    assert list(table["date"]) == list(pd.date_range(first, periods=weeks, freq="7D").astype(str))
    assert table["count"].notna().all()
    assert option in err if option else "--week-system" not in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("week53_wrong_year.csv", ":4: 2021 has no week 53 in ISO or MMWR"),
        ("mmwr_53.csv --week-system iso", ":4: 2025 has no week 53 in ISO weeks. Check --week-"),
    ],
)
def test_a_week_53_that_the_year_lacks_is_refused(command, line, message):
    code, _, err = command(f"data {line}")
    assert code == 2
    assert message in err


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("week,n|2026-W52,1|2026-W53,2", {}, "2026-12-27"),
        ("ISO_YEAR,ISO_WEEK,n|2026,1,1|2026,2,2", {}, "2026-01-04"),
        ("week,to,n|202601,2026-01-10,1|202602,2026-01-17,2", {"date": "week"}, "2026-01-10"),
        ("year,week,n|2025.0,52.0,1|2025.0,53.0,2", {}, "2025-12-27"),
        ("week ending,n|45297,1|45304,2", {}, "2024-01-06"),
        ("place,2025-W52,2025-W53|n,1,2", {}, "2025-12-27"),
    ],
)
def test_a_file_may_show_its_system(text_file, said, text, options, first):
    counts = hf.read_counts(text_file(text), "n", **options)
    assert str(counts["date"].values[0])[:10] == first
    assert "--week-system" not in said(counts)


def test_a_table_laid_out_like_fluview_has_the_cdcs_weeks(text_file):
    text = "VISITS FOR ILI|REGION TYPE,REGION,YEAR,WEEK,AGE 0-4,ILITOTAL"
    path = text_file(text + "|National,X,2026,1,X,66|National,X,2026,2,9,52")
    assert str(hf.read_counts(path, "ilitotal")["date"].values[0])[:10] == "2026-01-10"


def test_codes_that_may_be_weeks_or_months_need_the_period(text_file):
    path = text_file("code,n|202301,1|202302,2")
    with pytest.raises(hf.InputError, match="--period week or --period month"):
        hf.read_counts(path, date="code")
    assert list(hf.read_counts(path, date="code", period="week")["day"]) == [0, 7]
    assert list(hf.read_counts(path, date="code", period="month")["day"]) == [0, 28]


@pytest.mark.parametrize(
    "header", ["ISO_YEAR,ISO_WEEK,MMWR_YEAR,MMWR_WEEK", "year,week,epiyear,epiweek"]
)
def test_a_week_goes_with_its_own_year(text_file, header):
    path = text_file(f"{header},n|2025,52,2025,52,1|2026,1,2025,53,2|2026,2,2026,1,3")
    iso, mmwr = (hf.read_counts(path, "n", date=date) for date in header.split(",")[1::2])
    assert [str(each["date"].values[1])[:10] for each in (iso, mmwr)] == [
        "2026-01-04",
        "2026-01-03",
    ]


@pytest.mark.parametrize(
    ("header", "times", "options", "second"),
    [
        ("年,週", "2030,1 2030,2 2030,3 2030,4", {}, "2030-01-13"),
        ("年,週", "2030,1 2030,2 2030,3 2030,4", {"date": "週"}, "2030-01-13"),
        ("viikko,vuosi", "51,2029 52,2029 1,2030 2,2030", {}, "2029-12-30"),
        ("rok,week", "2030,1 2030,2 2030,3 2030,4", {}, "2030-01-13"),
        ("rok,miesiąc", "2029,11 2029,12 2030,1 2030,2", {}, "2029-12-31"),
        ("év,hó", "2030,1 2030,2 2030,3 2030,4", {"period": "month"}, "2030-02-28"),
        ("년,월,일", "2030,1,30 2030,1,31 2030,2,1 2030,2,2", {}, "2030-01-31"),
    ],
)
def test_years_and_what_is_beside_them_show_in_any_language(
    text_file, header, times, options, second
):
    rows = (f"{time},{n}" for time, n in zip(times.split(), [9, 30, 12, 21], strict=True))
    found = hf.read_counts(text_file("|".join([f"{header},n", *rows])), **options)
    assert (list(found["count"]), str(found["date"].values[1])[:10]) == ([9, 30, 12, 21], second)
