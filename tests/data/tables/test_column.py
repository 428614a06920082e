import datetime as dt
import gzip

import openpyxl
import pytest

from hawkesflow.data.tables.column import Source, read_column
from hawkesflow.errors import InputError

DATES = [dt.date(2020, 3, day) for day in (11, 12, 13, 14)]
VALUES = [29, 980, 1234, 2000]
PLAIN = "date,cases\n" + "".join(f"{d},{v}\n" for d, v in zip(DATES, VALUES, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, column="cases", whole=True, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_column(Source(path, column, **options), whole=whole)

    return read


def dates_of(column):
    return [dt.date.fromordinal(int(day)) for day in column.days]


def table(dates=DATES, values=VALUES, header="date;cases"):
    return header + "\n" + "".join(f"{d};{v}\n" for d, v in zip(dates, values, strict=False))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.replace(",", ";"),
        PLAIN.replace(",", " \t "),
        PLAIN.replace(",", "   "),
        "# " + PLAIN.replace(",", "\t"),
        "sep=|\n" + PLAIN.replace(",", "|"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",,\r\n\r\n"),
        PLAIN.upper(),
        f"Table 1,2020,2021\n{PLAIN}",
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        gzip.compress(PLAIN.encode()),
        f"Cases, by date\nUpdated,2020-05-01\n,\n{PLAIN}\nTotal,4243\n* provisional, 2 days\n",
        "date,cases\n" + "\n".join(reversed(PLAIN.splitlines()[1:])),
        PLAIN.replace("2020-03-13", "date,cases\n2020-03-13"),
        PLAIN.replace("cases\n", "cases\n(ISO),(number)\n"),
        PLAIN.replace("cases\n", "cases\n#date,#affected\n"),
        PLAIN.replace("cases\n", "cases\nDate,New cases\n"),
        PLAIN.replace("2020-03-13", "Cases,definition changed\n# date, of report\n2020-03-13"),
        PLAIN + "\nDefinitions\ndate,of the report\ncases,confirmed by PCR\n",
        "place,2020-03-11,2020-03-12,2020-03-13,2020-03-14\ncases,29,980,1234,2000\nb,1,2,3,4\n",
        "day,month,year,cases\n11,3,2020,29\n12,3,2020,980\n13,3,2020,1234\n14,3,2020,2000\n",
        table(dates=range(43901, 43905)),
    ],
)
def test_the_same_table_reads_the_same_however_it_is_saved(read, content):
    column = read(content)
    assert (dates_of(column), column.values.tolist(), column.notes) == (DATES, VALUES, ())


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT18:00:00",
        "%Y-%m-%d 23:30:00-05:00",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%y 1:00 PM",
        "%d.%m.%Y",
        "%d-%b-%y",
        "%A, %B %dth, %Y",
        "%d. März %Y",
        "mar. %d mars %Y",
        "%d de marzo de %Y",
        "%Y年%m月%d日",
        "%G-W%V-%u",
    ],
)
def test_dates_are_read_in_their_usual_forms(read, form):
    assert dates_of(read(table([date.strftime(form) for date in DATES]))) == DATES


@pytest.mark.parametrize(
    "content",
    [
        table(["2020-W52", "2020-W53", "2021-W01"]),
        table(["2020-52", "2020-53", "2021-01"], header="year_week;cases"),
        table(["2020;52", "2020;53", "2021;1"], header="Year;Week;cases"),
    ],
)
def test_iso_weeks_end_on_sunday_and_include_week_53(read, content):
    column = read(content)
    assert column.weekly
    assert list(map(str, dates_of(column))) == ["2020-12-27", "2021-01-03", "2021-01-10"]


def test_day_or_month_first_is_never_guessed(read):
    content = table(["01/02/2020", "02/02/2020", "03/02/2020"])
    with pytest.raises(InputError, match="--dayfirst or --monthfirst"):
        read(content)
    assert dates_of(read(content, dayfirst=True))[-1] == dt.date(2020, 2, 3)
    assert dates_of(read(content, dayfirst=False))[-1] == dt.date(2020, 3, 2)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["29.0", "980.0", "1234.0"], [29, 980, 1234]),
        (["29", "980", "1,234"], [29, 980, 1234]),
        (["29", "980", "1.234"], [29, 980, 1234]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "2.5"], [1.234, 2.5]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["0.125", "1.234"], [0.125, 1.234]),
        (["29.000", "31.000", "40.000"], [29, 31, 40]),
        (["1\u202f234", "1'234", "1,23,456", "−3"], [1234, 1234, 123456, -3]),
        (["1.2e+03", "15*", "7 (p)"], [1200, 15, 7]),
    ],
)
def test_the_whole_column_settles_the_decimal_mark(read, cells, values):
    column = read(table(values=cells))
    assert (column.values.tolist(), column.notes) == (values, ())


@pytest.mark.parametrize(
    "cells", [["1.234", "2.345"], ["12.143", "15", "13.286"], ["980", "1.234", "1.23"]]
)
def test_a_mark_that_nothing_settles_is_reported_with_its_option(read, cells):
    assert "--decimal" in read(table(values=cells)).notes[0]
    assert read(table(values=cells), decimal=".").values.tolist() == list(map(float, cells))


def test_levels_are_not_taken_for_thousands(read):
    assert read(table(values=["1.234", "2.345"]), whole=False).values.tolist() == [1.234, 2.345]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Île-de-France", "cp1252"), ("Łódź", "cp1250"), ("Москва", "cp1251"), ("東京", "cp932")],
)
def test_regions_are_found_in_windows_code_pages(read, name, encoding):
    content = f"date,region,cases\n2020-03-11,{name},5\n2020-03-11,x,6\n".encode(encoding)
    assert read(content, where={"Region": name.upper()}).values.tolist() == [5]


LONG = "date,code,cases,tests\n" + "".join(
    f"{date},{code},{(i + 1) * size},{7 * i + size}\n"
    for i, date in enumerate(DATES)
    for code, size in (("NA", 1), ("01", 10), ("NO", 100))
)


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({"where": {"code": "NA"}}, 1),
        ({"where": {"code": 1}}, 10),
        ({"where": {"code": ["na", "NO"]}, "sum": True}, 101),
        ({"sum": True}, 111),
    ],
)
def test_regions_are_chosen_or_summed(read, options, first):
    column = read(LONG, **options)
    assert (column.values.tolist(), column.notes) == ([first * i for i in (1, 2, 3, 4)], ())


def test_a_sum_that_lacks_a_region_is_missing_unless_absence_means_zero(read):
    content = LONG.replace("2020-03-12,NO,200,107\n", "")
    column = read(content, sum=True)
    assert column.values[1] != column.values[1]
    assert "2020-03-12, for want of 'NO'" in column.notes[0]
    assert read(content, sum=True, absent_zero=True).values[1] == 22


def test_summing_a_total_with_its_parts_is_reported(read):
    content = LONG + "".join(f"{date},All,{111 * (i + 1)},0\n" for i, date in enumerate(DATES))
    assert "--where 'code=All'" in read(content, sum=True).notes[0]
    assert "code=Total" in read(LONG.replace("NO", "Total"), sum=True).notes[0]
    assert "code=EU" in read(content.replace("All", "EU"), sum=True).notes[0]


def test_a_row_given_twice_counts_once(read):
    column = read(PLAIN + "2020-03-12,980\n")
    assert column.values.tolist() == VALUES
    assert "lines 6 repeat" in column.notes[0]


def test_wide_tables_are_chosen_from_and_summed(read):
    content = (
        "State,Country,Lat,3/11/20,3/12/20,3/13/20\nA,X,1.5,1,2,3\nB,X,2.5,10,20,30\n,Y,3,7,8,9\n"
    )
    assert read(content, None, where={"country": "x"}, sum=True).values.tolist() == [11, 22, 33]
    assert read(content, "Y").values.tolist() == [7, 8, 9]
    numbered = read("place,0,1,2,3,4\nX,5,9,2,4,4\n", "X")
    assert (numbered.days.tolist(), numbered.dated) == ([0, 1, 2, 3, 4], False)


def test_workbooks_keep_their_types_and_merged_labels(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Cases")
    for row in [["Title"], [], ["Region", "Date", "Cases"], ["A", DATES[0], 1.234]]:
        sheet.append(row)
    sheet.append([None, DATES[1], 2.345])
    sheet.merge_cells("A4:A5")
    book.save(path := tmp_path / "book.xlsx")
    column = read_column(Source(path, "cases", where={"region": "A"}), whole=True)
    assert (dates_of(column), column.values.tolist()) == (DATES[:2], [1.234, 2.345])
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_column(Source(path, "cases"), whole=True)
    assert len(read_column(Source(path, "cases", sheet="cases"), whole=True).days) == 2


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LONG, {}, "differ in 'code'.*--where 'code=NA'.*--sum"),
        (LONG, {"where": {"code": "NAA"}}, "Did you mean 'NA'"),
        (LONG, {"column": None}, "--column.*'cases', 'tests'"),
        (PLAIN, {"column": "case"}, "Did you mean 'cases'"),
        (PLAIN + "2020-03-12,5\n", {}, r"2 rows \(lines 3, 6\)"),
        (PLAIN.replace("980", "98O"), {}, ":3: '98O'"),
        (PLAIN.replace("1234", "1,234"), {}, ":4: has 3 cells"),
        (PLAIN.replace("03-12", "02-30"), {}, ":3: '2020-02-30' is not a date"),
        (PLAIN.replace("2020-03-12", ""), {}, ":3: '' is not a date"),
        (PLAIN.replace(",29", ',"29'), {}, ":2: a quotation mark"),
        (table(["13/03/2020", "03/14/2020"]), {}, "Write all dates one way"),
        ("a,b,cases\n2020-03-01,2020-03-05,1\n2020-03-02,2020-03-07,1\n", {}, "--date"),
        ("date,cases,note\n2020-03-01,1,234,\n2020-03-02,6,\n", {}, ":2: has 4 cells"),
        ("date,cases,\n2020-03-01,1,234\n2020-03-02,6,\n", {}, ":2: has 3 cells"),
        (table(["20-03-11", "20-03-12", "20-03-13"]), {}, "Write years in full"),
        (table(["1 Mar", "2 Mar"]), {}, "--date"),
        ("", {}, "holds no table"),
        (b"PK\x03\x04 broken", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0", {}, "Save it as"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def rows(header, times, value=9):
    return header + "\n" + "".join(f"{time},{value}\n" for time in times)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rows("month,day,cases", ["3,20", "3,21", "4,2"]), "days of the month, but no year"),
        (rows("day,cases", [29, 30, 31, 1, 2]), "starts again from 1 after 31"),
        (rows("week,cases", [50, 51, 52, 1, 2]), "starts again from 1 after 52"),
        (rows("week,cases", [2, 1, 52, 51]), "starts again from 1 after 52"),
        (rows("date,cases", [200301, 200302]), "200301 is no day number"),
        (PLAIN + "date,deaths,cases\n2020-03-15,1,2\n", ":6: another table begins here"),
    ],
)
def test_times_that_would_be_put_in_the_wrong_order_and_mixed_tables_are_refused(
    read, content, message
):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_second_table_is_not_read_as_more_of_the_first(read):
    content = PLAIN + "\ndate,deaths\n2020-03-15,1\n2020-03-16,2\n"
    assert read(content).values.tolist() == VALUES
    assert "line 7 begins another table, which is not read" in read(content).notes[0]
    assert read(content, "deaths").values.tolist() == [1, 2]


def test_a_line_list_s_identifiers_are_not_counts(read):
    with pytest.raises(InputError, match="If each row is one case"):
        read("case_id,date\n1,2020-03-01\n2,2020-03-01\n3,2020-03-02\n", None, sum=True)


def test_mmwr_weeks_end_on_saturday(read):
    column = read(rows("MMWR Year,MMWR Week,cases", ["2014,52", "2014,53", "2015,1"]))
    assert list(map(str, dates_of(column))) == ["2014-12-27", "2015-01-03", "2015-01-10"]


def test_a_sum_over_a_country_its_regions_and_their_districts_is_reported(read):
    parts = {"country": 500, "north": 300, "south": 200, "a": 170, "b": 130, "c": 200}
    lines = "".join(f"{day},{name},{n}\n" for day in DATES for name, n in parts.items())
    (note,) = read("date,place,cases\n" + lines, sum=True).notes
    assert "place=country looks like the total" in note


def test_levels_whose_points_may_mark_thousands_are_read_by_their_neighbours(read):
    column = read(table(values=["950", "1.020", "1.130", "870"]), whole=False)
    assert column.values.tolist() == [950, 1020, 1130, 870]
    assert "decimal mark is in doubt" in column.notes[0]
    assert read(table(values=["1", "1.020", "1.130", "2"]), whole=False).values[1] == 1.02


@pytest.mark.parametrize("cells", [["1.200E+03", "1.214E+03"], ["1,200e3", "1,214e3"]])
def test_a_number_with_an_exponent_has_no_thousands(read, cells):
    column = read(table(values=cells))
    assert (column.values.tolist(), column.notes) == ([1200, 1214], ())


@pytest.mark.parametrize("note", ["x" * 200_000, "seen on\n1 May, at home\n2 May, at work"])
def test_a_cell_may_be_long_or_have_lines_and_errors_still_name_theirs(read, note):
    content = f'Title\n\ndate,cases,note\n2020-03-11,5,"{note}"\n2020-03-12,6\n2020-03-13, "7",\n'
    assert read(content).values.tolist() == [5, 6, 7]
    with pytest.raises(InputError, match=f":{6 + note.count(chr(10))}: '7x'"):
        read(content.replace("7", "7x"))
