"""Every reading option is a flag, an argument and a spec key, and none is ignored in silence."""

import json
from inspect import signature

import pandas as pd
import pytest
import yaml
from numpy.testing import assert_array_equal

import hawkesflow as hf
from hawkesflow.cli.reading_options import _reading
from hawkesflow.spec.sections.data import CountColumn

pytestmark = pytest.mark.usefixtures("quiet")


def test_flags_arguments_and_keys_are_the_same():
    flags = set(signature(_reading).parameters) - {"file"}
    assert flags == set(signature(hf.read_counts).parameters) - {"path", "origin"}
    keys = set(CountColumn.model_fields) - {"path", "from_", "to"}
    of_forecasts = {"imported", "imported_apart", "true_zeros"}
    assert keys - of_forecasts == flags - {"start", "end", "refresh", "by"}


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("growth.csv --dayfirst", "--dayfirst or --monthfirst"),
        ("growth.csv --week-start", "--week-start or --week-end"),
        ("mmwr_53.csv --week-end", "--week-start or --week-end"),
        ("growth.csv --week-system mmwr", "--week-system"),
        ("growth.csv --refresh", "--refresh"),
        ("growth.csv --cumulative --absent-zero", "--absent-zero"),
        ("linelist_age.csv --count-rows --decimal ,", "--decimal"),
    ],
)
def test_an_option_that_changes_nothing_is_reported(command, line, flag):
    code, _, err = command(f"data {line}")
    assert code == 0
    assert any(flag in line and "is not used" in line for line in err.splitlines())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("linelist_age.csv --count-rows --column age", "reads no column 'age'"),
        ("linelist_age.csv --count-rows --cumulative", "not cumulative"),
        ("mmwr_53.csv --period day", "named as weeks"),
        ("mmwr_53.csv --week-system us", "Give iso or mmwr"),
    ],
)
def test_options_at_odds_are_refused(command, line, message):
    code, _, err = command(f"data {line}")
    assert code == 2
    assert message in err


def test_a_column_that_the_reader_chose_is_named_without_a_warning(command, text_file):
    assert command("data growth.csv")[2] == "growth.csv: read column 'cases' by column 'date'.\n"
    assert command("data growth.csv --column cases")[2] == ""
    path = text_file("made,onset,n|2024-05-01,2024-03-01,4|2024-05-01,2024-03-02,3")
    assert "by column 'onset'" in command(f"data {path} --column n")[2]


def test_a_fit_takes_a_dataframe_as_an_argument_or_in_its_spec(sample):
    spec = yaml.safe_load(sample("fit_flat.yaml").read_text())
    frame = pd.read_csv(sample("twice_weekly.csv"), parse_dates=["date"])
    cases = frame.loc[frame.index.repeat(frame["cases"]), ["date"]]
    as_list = {"detected": {"path": cases, "count_rows": True, "period": "since-last"}}
    expected = hf.fit(spec, None, data=sample("twice_weekly.csv"))["estimate"]
    for result in (hf.fit(spec, None, data=frame), hf.fit(spec | {"data": as_list}, None)):
        assert_array_equal(result["estimate"], expected)
        data = json.loads(result.attrs["spec"])["data"]
        assert data.get("path", data["detected"].get("path")) == "DataFrame"
