import datetime as dt
import json
import re
import zipfile

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

import hawkesflow as hf

pytestmark = pytest.mark.usefixtures("quiet")

DATES = pd.date_range("2024-03-01", periods=3)
FRAME = pd.DataFrame({"date": DATES.date, "area": "Île", "cases": [1.234, nan, 2500]})


def assert_read(source, **options):
    counts = hf.read_counts(source, "cases", **options)
    assert_array_equal(counts["count"], FRAME["cases"])
    assert_array_equal(counts["date"], DATES)


@pytest.mark.parametrize(
    ("name", "counts"), [("one_csv.zip", [3, 5, 8, 9]), ("text.json", [4, 7, 5])]
)
def test_the_command_reads_a_zip_and_json(command, name, counts):
    assert list(command(f"data {name}")[1]["count"]) == counts


def test_every_format_keeps_dates_numbers_blanks_and_accents(savers, tmp_path):
    for form, save in savers.items():
        (path := tmp_path / form).write_bytes(save(FRAME))
        assert_read(path, where={"area": "île"})


def test_a_file_cut_short_is_refused_in_every_format(savers, tmp_path):
    for form, save in savers.items():
        content = save(FRAME)
        (path := tmp_path / "cut").write_bytes(content[: len(content) // 4 * 2])
        with pytest.raises(hf.InputError, match="damaged"):
            pytest.fail(f"{form}: {hf.read_counts(path, 'cases')}")


@pytest.mark.parametrize(
    "content",
    [
        {"date": list(DATES.astype(str)), "cases": [1.234, None, 2500]},
        {"cases": {"2024-03-01": 1.234, "2024-03-02": None, "2024-03-03": 2500}},
        [["date", "cases"], ["2024-03-01", 1.234], ["2024-03-02", None], ["2024-03-03", 2500]],
        json.loads(FRAME.to_json(orient="split", date_format="iso")),
        json.loads(FRAME.assign(date=DATES).to_json(orient="table")),
        [
            {"date": 1709251200000 + 86_400_000 * i} | ({"cases": n} if n else {})
            for i, n in enumerate([1.234, None, 2500])
        ],
    ],
)
def test_json_is_read_in_its_usual_layouts(text_file, content):
    assert_read(text_file(json.dumps(content), "a.json"))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index(DATES)[["cases"]],
        FRAME.set_index(DATES.to_period("D"))[["cases"]],
        FRAME.set_index(["area", "date"]),
        FRAME.assign(date=DATES.tz_localize("Asia/Tokyo")).convert_dtypes().set_axis([7, 3, 9]),
        FRAME.set_index("date")[["cases"]].T,
    ],
)
def test_a_dataframe_is_read_with_its_index_and_types(frame):
    before = frame.copy()
    assert_read(frame)
    assert frame.equals(before)


@pytest.mark.parametrize(("freq", "last"), [("W-SAT", "2024-03-16"), ("M", "2024-05-31")])
def test_a_period_index_gives_its_periods(freq, last):
    frame = pd.DataFrame({"n": [4, 5, 6]}, pd.period_range("2024-03-01", periods=3, freq=freq))
    assert hf.read_counts(frame)["date"].dt.date[-1] == dt.date.fromisoformat(last)


def test_a_zip_of_several_tables_is_chosen_from_like_a_workbook(zipped, tmp_path):
    table = FRAME.to_csv(index=False)
    files = {"a.csv": table, "b.csv": table.replace("2500", "7"), "c.csv": "date,x\n2024-03-01,1"}
    (path := tmp_path / "all.zip").write_bytes(zipped(files))
    with pytest.raises(hf.InputError, match=r"'a\.csv', 'b\.csv'\. Choose one with --sheet"):
        hf.read_counts(path, "cases")
    assert_read(path, sheet="a.csv")
    assert hf.read_counts(path, "x")["count"] == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"status": "processing"}', "JSON, but holds no records"),
        (b"\xef\xbb\xbf<html><table><tr><td>2024-03-01", "web page"),
        (b"PK\x05\x06" + bytes(18), "zip with no file"),
        (b"7z\xbc\xaf\x27\x1c", "Unpack it"),
        (b"%PDF-1.7", "not a CSV, JSON, Parquet"),
    ],
)
def test_other_files_are_refused_with_their_cause(tmp_path, content, message):
    (path := tmp_path / "data.csv").write_bytes(content)
    with pytest.raises(hf.InputError, match=message):
        hf.read_counts(path)


@pytest.mark.parametrize("orient", ["split", "index", "columns"])
@pytest.mark.parametrize("dates", ["iso", "epoch"])
@pytest.mark.filterwarnings("ignore:.*epoch")
def test_json_keeps_the_index_that_pandas_wrote(text_file, orient, dates):
    text = FRAME.set_index(DATES)[["cases"]].to_json(orient=orient, date_format=dates)
    assert_read(text_file(text, "a.json"))


@pytest.mark.parametrize("ending", ["csv.bz2", "csv.xz", "feather", "parquet"])
def test_other_packings_and_dates_as_bytes_are_read(tmp_path, ending):
    frame = FRAME.assign(date=DATES.astype(str), cases=["1.2340", "", "2500"])
    if "csv" not in ending:
        frame["date"] = frame["date"].map(str.encode)
    getattr(frame, f"to_{ending.split('.')[0]}")(tmp_path / f"a.{ending}")
    assert_read(tmp_path / f"a.{ending}")


@pytest.mark.parametrize(
    "about",
    [
        {"datapackage.json": '{"resources": [{"name": "a", "bytes": 80}]}'},
        {"info.json": '{"name": "x"}', "a_Metadata.csv": "cases,unit\n1,2"},
        {"variables.csv": "name,position,width\ndate,1,10\ncases,2,5"},
    ],
)
def test_the_one_table_beside_its_metadata_is_read(zipped, tmp_path, about):
    (path := tmp_path / "a.zip").write_bytes(zipped(about | {"a.csv": FRAME.to_csv(index=False)}))
    assert_array_equal(hf.read_counts(path)["count"], FRAME["cases"])


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_damaged_member_of_a_zip_is_named(tmp_path, method):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", method) as archive:
        archive.writestr("a.csv", FRAME.to_csv())
    content = path.read_bytes()
    path.write_bytes(content[:50] + b"\xff" * 12 + content[62:])
    with pytest.raises(hf.InputError, match=r"a\.csv is damaged"):
        hf.read_counts(path)


def test_a_workbook_with_a_far_formatted_cell_is_read_and_so_is_a_strict_one(zipped, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx", engine="openpyxl") as book:
        FRAME.to_excel(book, index=False)
        book.sheets["Sheet1"]["XFD1048576"].number_format = "0.0"
    assert_read(path)
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    usual = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006"
    path.write_bytes(
        zipped({k: re.sub(usual, rb"purl.oclc.org/ooxml/\1", files[k]) for k in files})
    )
    assert_read(path)
