"""Reading a line list case by case."""

import numpy as np
import pandas as pd
import pytest

import hawkesflow as hf
from hawkesflow.data import case_list
from hawkesflow.data.case_list import IMPORTED, NOT_KNOWN, read_cases
from hawkesflow.data.tables.options import Source


@pytest.fixture
def read(tmp_path):
    def read(*rows, header="id,onset,source", imported=None, **options):
        (tmp_path / "cases.csv").write_text("\n".join([header, *rows]))
        source = Source(tmp_path / "cases.csv", date="onset", **options)
        return read_cases(source, "id", "source", imported)

    return read


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a,1,", "b,5,c"], "cases.csv:3: the infector 'c' is not in the list"),
        (["007,1,", "b,5,7"], "cases.csv:3: the infector '7' is not .* did you mean '007'"),
        (["a,1,", "b,5,a", "a,6,"], "cases.csv:4: the id 'a' is on line 2 too"),
        (
            ["a,1,b", "b,5,c", "c,6,d", "d,7,b"],
            r"cases.csv:3: 'b', 'c', 'd' \(lines 3, 4, 5\) .* circle",
        ),
        (["a,1,", "b,5,b"], "cases.csv:3: 'b' is its own infector"),
        (["a,1,", "b,2,", "c,5,a;b"], "cases.csv:4: 'a;b' names several infectors"),
        (["a,1,", "b,2,", 'c,5,"a, b"'], "cases.csv:4: 'a, b' names several infectors"),
        (["a,1,", "b,2,", "c,5,a b"], "cases.csv:4: 'a b' names several infectors"),
        (
            ["a,2031-01-01,", "b,2031-01-02,", "c,2031-02-30,"],
            "cases.csv:4: '2031-02-30' .* not a date",
        ),
        (["a,2031-W01,", "b,2031-W02,"], "has weeks. Give each case's day"),
    ],
)
def test_a_bad_list_is_refused_with_its_line(read, rows, message):
    with pytest.raises(hf.InputError, match=message):
        read(*rows)


def test_ids_stay_text(read):
    cases = read("007,1,", "7,2,NA", "a/1,8,007", "x,9,7.0", "y,20,a/1", "z,21,x", "w,22,unknown")
    assert cases.ids[:3].tolist() == ["007", "7", "a/1"]
    assert cases.infector.tolist() == [NOT_KNOWN, NOT_KNOWN, 0, 1, 2, 3, NOT_KNOWN]


def test_imports_are_marked_by_yes_or_by_a_value(read):
    rows, header = (
        ["a,1,,yes,Peru", "b,2,a friend,TRUE,Peru", "c,9,,no,Home"],
        "id,onset,source,far,place",
    )
    for imported in ("far", "place=peru"):
        links = read(*rows, header=header, imported=imported).infector
        assert links.tolist() == [IMPORTED, IMPORTED, NOT_KNOWN]
    with pytest.raises(hf.InputError, match=r"cases\.csv:2: 'Peru' .* --imported 'place=Peru'"):
        read(*rows, header=header, imported="place")


def test_an_infector_outside_the_chosen_rows_makes_an_import(read):
    rows = ["a,1,,N", "b,8,a,S", "c,15,b,S"]
    cases = read(*rows, header="id,onset,source,area", where={"area": "S"})
    assert cases.infector.tolist() == [IMPORTED, 0]
    assert "(line 3): taken as imported" in cases.notes[0]


def test_dates_of_report_are_found_where_an_onset_is_missing(read):
    rows = ["a,2031-01-01,,Ann,2031-01-04", "b,,a,Bo,2031-01-12", "", "Source: a health office"]
    cases = read(*rows, header="id,onset,source,reported_by,date_reported")
    assert np.isnan(cases.onset[1])
    assert (cases.reported - cases.onset[0]).tolist() == [3, 11]
    assert "'date_reported' is taken for the dates of report" in cases.notes[0]


def test_a_list_past_the_limit_is_refused(monkeypatch):
    assert case_list.MOST_CASES >= 100_000
    monkeypatch.setattr(case_list, "MOST_CASES", 4)
    with pytest.raises(hf.InputError, match="has 5 cases, and the limit is 4"):
        read_cases(Source(pd.DataFrame({"day": range(5)})), None, None, None)


def test_a_markdown_fence_is_no_case(tmp_path):
    (path := tmp_path / "cases.csv").write_text("```\nid,onset\na,2030-01-01\nb,2030-01-05\n```\n")
    assert list(read_cases(Source(path), "id", None, None).ids) == ["a", "b"]
