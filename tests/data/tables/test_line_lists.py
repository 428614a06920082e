import pytest
from numpy.testing import assert_array_equal

import hawkesflow as hf

pytestmark = pytest.mark.usefixtures("quiet")

CASES = (
    "Line list,Updated 2024-04-01|case id,sex,onset,sample|#1,NA,NA,NA|#2,f,2024-03-01,2024-03-04"
    "|#3,m,2024-03-01,2024-03-04|#4,f,2024-03-03,2024-03-05|#5,f,1-3 March,2024-03-05"
    "|#6,m,unknown,2024-03-06|Source: the district office"
)


def test_rows_are_counted_and_their_column_is_named(command):
    code, table, err = command("data linelist_age.csv --count-rows")
    assert (code, list(table["count"])) == (0, [1, 2, 3, 1, 2])
    assert "by column 'onset'" in err


@pytest.mark.parametrize("options", ["--sum", ""])
def test_ages_are_not_taken_for_counts(command, options):
    code, _, err = command(f"data linelist_age.csv {options}")
    assert code == 2
    assert "'age'" in err
    assert "--count-rows" in err


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("case,onset", "{i},{date}"),
        ("id,poids,onset", "c{i},6{i},{date}"),
        ("onset,edad", "{date},7"),
    ],
)
def test_nor_are_other_numbers_about_each_case(text_file, header, row):
    days = [1, 2, 2, 3, 3, 3, 5]
    rows = [row.format(i=i, date=f"2024-03-0{day}") for i, day in enumerate(days)]
    path = text_file("|".join([header, *rows]))
    with pytest.raises(hf.InputError, match="--count-rows"):
        hf.read_counts(path, sum=True)
    assert_array_equal(hf.read_counts(path, count_rows=True)["count"], [1, 2, 3, 0, 1])


def test_a_doubtful_sum_is_made_with_a_warning(sample, text_file, said):
    assert "--count-rows" in said(hf.read_counts(sample("linelist_age.csv"), "age", sum=True))
    path = text_file("onset,x|2024-03-01,30|2024-03-01,41|2024-03-02,9")
    assert "column 'x' is added up" in said(hf.read_counts(path, sum=True))


@pytest.mark.parametrize("options", ["--sum --absent-zero", "--count-rows"])
def test_rows_with_no_date_are_left_out_and_numbered(command, options):
    code, table, err = command(f"data linelist_blank_onset.csv {options}")
    assert (code, list(table["count"])) == (0, [1, 2, 2, 1, 2])
    assert "3 rows have no date" in err


def test_cases_are_chosen_by_their_date_column_and_by_where(text_file, said):
    path = text_file(CASES)
    with pytest.raises(hf.InputError, match=r"'onset', 'sample'.*--date"):
        hf.read_counts(path, count_rows=True)
    assert_array_equal(hf.read_counts(path, count_rows=True, date="sample")["count"], [2, 2, 1])
    onsets = hf.read_counts(path, count_rows=True, date="onset")
    assert_array_equal(onsets["count"], [2, 0, 1])
    assert "3 rows have no date" in said(onsets)
    assert "'1-3 March' on line 7" in said(onsets)
    women = hf.read_counts(path, count_rows=True, date="onset", where={"sex": "f"})
    assert_array_equal(women["count"], [1, 0, 1])
    assert "1 row has no date" in said(women)


@pytest.mark.parametrize("header", ["Date of onset|", ""])
def test_a_single_column_of_dates_is_a_line_list(text_file, header):
    path = text_file(header + "1 March 2024|3 March 2024|3 March 2024")
    assert_array_equal(hf.read_counts(path, count_rows=True)["count"], [1, 0, 2])
    with pytest.raises(hf.InputError, match="--count-rows"):
        hf.read_counts(path)


def test_a_label_that_where_just_misses_is_reported(text_file, said):
    path = text_file("onset,status|2024-03-01,sure|2024-03-02,sure.|2024-03-03,unsure")
    assert "status='sure.'" in said(hf.read_counts(path, count_rows=True, where={"status": "sure"}))


def test_a_case_listed_twice_is_reported(text_file, said):
    path = text_file("id,onset|7,2024-03-01|8,2024-03-02|7,2024-03-01")
    assert "id repeats for 7" in said(hf.read_counts(path, count_rows=True))


@pytest.mark.parametrize(
    ("options", "counts", "first"),
    [
        ({"period": "week"}, [6, 3], "2024-03-03"),
        ({"period": "week", "week_system": "mmwr"}, [3, 6], "2024-03-02"),
        ({"period": "month"}, [9], "2024-03-31"),
    ],
)
def test_cases_can_be_counted_by_week_or_month(sample, options, counts, first):
    found = hf.read_counts(sample("linelist_age.csv"), count_rows=True, **options)
    assert (list(found["count"]), str(found["date"].values[0])[:10]) == (counts, first)


def test_a_column_named_like_a_row_number_is_suggested(command):
    code, _, err = command("data index_column.csv")
    assert code == 2
    assert "To read 'Index', name it with --column" in err
