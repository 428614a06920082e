import datetime
import shutil

import numpy as np
import pandas as pd
import pytest
from hubdata import connect_hub

import hawkesflow as hf
from fixtures.forecasts import forecast
from fixtures.hubs import (
    LEVELS,
    QUANTILE,
    SATURDAYS,
    coded,
    make_hub,
    midweek_hub,
    optional,
    required,
    samples,
    task,
)
from hawkesflow.cli.main import main
from hawkesflow.data.hubs.config import read_hub
from hawkesflow.query.hubs.rules import broken_rules
from hawkesflow.query.hubs.submission import export_hub

pytestmark = pytest.mark.usefixtures("quiet")
NUMBER = {"type": "double", "minimum": 0}
SHARE = {"quantile": QUANTILE | {"value": NUMBER | {"maximum": 1}}}
PMF = {"output_type_id": {"required": ["up", "down"]}, "value": NUMBER}


@pytest.fixture(scope="module")
def last(rounds):
    return hf.open(rounds).isel(as_of=-1).compute()


@pytest.fixture(scope="module")
def one_place():
    rows = coded().rename(columns={"region": "state"})
    return forecast(rows, where={"state": "06"}, end="2021-04-03", weeks=3)


def written(dataset, hub, **options):
    (path,) = export_hub(dataset, hub, "lab-hf", **options)
    return pd.read_csv(path, dtype={"location": str})


@pytest.mark.parametrize("form", ["csv", "parquet", "arrow"])
def test_hubdata_reads_each_round_with_its_quantiles_and_paths(rounds, last, form, tmp_path):
    make_hub(tmp_path, task("share", SHARE), task(), task("trend", {"pmf": PMF}), formats=[form])
    assert main(["export", str(rounds), "-o", str(tmp_path), "--hub", "lab-hf"]) == 0
    names = sorted(path.name for path in (tmp_path / "model-output/lab-hf").iterdir())
    assert names == [f"{date}-lab-hf.{form}" for date in SATURDAYS]
    table = connect_hub(tmp_path).to_table().to_pandas()
    assert len(table) == 2 * 3 * 2 * (7 + 20)
    assert set(table["target"]) == {"wk inc hosp"}
    table = table[table["reference_date"] == datetime.date(2021, 4, 10)]
    own = table.query("location == '06' and horizon == 1")
    assert set(own["target_end_date"]) == {datetime.date(2021, 4, 17)}
    stored = last["cases_weekly"].sel(group="06", horizon=2, quantile=LEVELS)
    assert own.query("output_type == 'quantile'")["value"].tolist() == stored.values.tolist()
    paths = table.query("output_type == 'sample'").groupby("output_type_id", sort=False)
    drawn = last["cases_weekly_draws"].isel(sample=slice(20)).values.reshape(60, 2)
    assert [each.tolist() for _, each in paths["value"]] == drawn.tolist()


def test_the_samples_are_the_draws_behind_the_quantiles(last):
    found = np.quantile(last["cases_weekly_draws"], 0.25, axis=1, method="inverted_cdf")
    assert (found == last["cases_weekly"].sel(quantile=0.25)).all()


def test_the_round_is_the_next_due_and_the_place_is_that_of_the_rows(one_place, tmp_path):
    table = written(one_place, make_hub(tmp_path))
    assert table[["reference_date", "location"]].drop_duplicates().values.tolist() == [
        ["2021-04-10", "06"]
    ]
    assert set(table["horizon"]) == {0, 1}
    with pytest.warns(hf.HawkesflowWarning, match="saw data that no team had"):
        assert set(written(one_place, tmp_path, round="2021-04-03")["horizon"]) == {1}


def test_a_place_with_older_data_answers_the_same_round_without_samples(tmp_path):
    rows = coded().query("date <= '2021-03-27' or (region != '72' and date <= '2021-04-03')")
    result, hub = forecast(rows, by="region", weeks=2, workers=0), make_hub(tmp_path)
    late = written(result, hub).query("location == '72'")
    assert (set(late["horizon"]), set(late["output_type"])) == ({-1, 0}, {"quantile"})
    alone = written(result.sel(group="72"), hub, overwrite=True)
    assert set(alone["reference_date"]) == {"2021-04-10"}


def test_a_midweek_hub_counts_from_the_week_just_over_unless_its_files_differ(tmp_path):
    result = forecast(coded(), where={"region": "01"}, end="2021-04-04", weeks=2)
    with pytest.warns(hf.HawkesflowWarning, match="3 days before"):
        table = written(result, midweek_hub(tmp_path))
    weeks = table[["origin_date", "horizon", "target_end_date"]].drop_duplicates()
    assert weeks.values.tolist() == [
        ["2021-04-14", 1, "2021-04-11"],
        ["2021-04-14", 2, "2021-04-18"],
    ]
    (other := tmp_path / "model-output/a-b").mkdir()
    table.assign(horizon=table["horizon"] - 1).to_csv(other / "2021-04-14-a-b.csv", index=False)
    table = written(result, tmp_path, round="2021-04-14", overwrite=True)
    assert set(table["horizon"]) == {0, 1}


def test_an_old_schema_gets_what_it_requires_in_its_own_types(last, tmp_path):
    whole = {"type": "integer", "minimum": 0}
    outputs = {
        "mean": {"type_id": required("NA"), "value": whole},
        "quantile": {"type_id": {"required": [0.5], "optional": [1 / 3]}, "value": whole},
        "cdf": {"type_id": optional(500, 1500), "value": NUMBER},
        "pmf": {"type_id": optional("up"), "value": NUMBER},
    }
    columns = {"reference_date": required("2021-04-10"), "age": required("all")}
    own = task(outputs=outputs, target_end_date=None, **columns)
    make_hub(tmp_path, own, round_id="round-7", round_id_from_variable=False)
    table = written(last, tmp_path).query("location == '72' and horizon == 0")
    assert (tmp_path / "model-output/lab-hf/round-7-lab-hf.csv").exists()
    draws = last["cases_weekly_draws"].sel(group="72", horizon=1).values
    wanted = [round(draws.mean()), *np.sort(draws)[[333, 499]], 0, (draws <= 1500).mean()]
    assert table["value"].tolist() == pytest.approx(wanted, abs=1e-3)
    assert set(table["age"]) == {"all"}


@pytest.mark.parametrize(
    ("tasks", "options", "message"),
    [
        ([task("a"), task("b")], {}, "--target .*'a', 'b'"),
        ([task()], {"target": "flu"}, "no target 'flu'"),
        ([task(outputs=SHARE)], {"target": "wk inc hosp"}, "lies from 0 to 1"),
        ([task(about={"time_unit": "day"})], {}, "is by day"),
        ([task(outputs={"quantile": QUANTILE, "pmf": PMF})], {}, "requires the output type pmf"),
        ([task(location=required("01", "US"))], {}, "requires the location US"),
        ([task(location=optional("AT"))], {}, "knows none of the groups"),
        ([task(horizon=required(0, 1, 2))], {}, "requires horizon 2.*--weeks"),
        ([task(target_end_date=optional("2021-04-11"))], {"round": SATURDAYS[1]}, "ends sunday"),
        ([task(age=optional("young", "old"))], {}, "--task-id age=VALUE"),
        ([task()], {"round": "2021-04-09"}, "nearest rounds: 2021-04-03 and 2021-04-10"),
        ([task(reference_date=optional("2021-06-05"))], {}, "no round for data that end"),
        ([{"task_ids": {}}], {}, "lacks 'output_type'"),
    ],
)
def test_what_the_hub_would_refuse_is_not_written(last, tasks, options, message, tmp_path):
    with pytest.raises(hf.InputError, match=message):
        written(last, make_hub(tmp_path, *tasks), **options)
    assert not (tmp_path / "model-output").exists()


def test_a_second_target_joins_the_file_and_only_overwrite_replaces_one(last, tmp_path):
    make_hub(tmp_path, task("a"), task("b"))
    first = written(last, tmp_path, target="a")
    both = written(last, tmp_path, target="cases=b")
    pd.testing.assert_frame_equal(both[: len(first)], first)
    assert both.query("output_type == 'sample'")["output_type_id"].nunique() == 2 * 3 * 20
    with pytest.raises(hf.InputError, match="--overwrite"):
        written(last, tmp_path, target="a")
    assert len(written(last, tmp_path, target="a", overwrite=True)) == len(both)


def test_samples_are_left_out_where_they_would_mislead_or_are_not_stored(last, tmp_path):
    joint = task(outputs={"quantile": QUANTILE, "sample": samples(["target"])})
    for dataset, own, why in (
        (last, joint, "joins samples across each location"),
        (last.drop_dims("sample"), task(), "keeps no samples"),
    ):
        with pytest.warns(hf.HawkesflowWarning, match=why):
            table = written(dataset, make_hub(tmp_path, own), overwrite=True)
        assert set(table["output_type"]) == {"quantile"}


@pytest.mark.parametrize(
    ("spoil", "rule"),
    [
        (lambda t: t.drop(index=3), "ids include all"),
        (lambda t: t[:-1], "paths number 20"),
        (lambda t: t.query("output_type == 'sample'"), "requires the output type quantile"),
        (lambda t: t.assign(value=t["value"].values[::-1]), "never fall"),
        (lambda t: t.assign(value=t["value"] + 0.5), "whole numbers"),
        (lambda t: t.assign(value=t["value"] - 1e6), "lie from 0"),
        (lambda t: t.replace({"horizon": {"1": "4"}}), "no task for .*horizon 4"),
        (lambda t: t.replace({"location": {"06": "01"}}), "two forecasts"),
    ],
)
def test_each_rule_finds_a_table_that_breaks_it(last, spoil, rule, tmp_path):
    (path,) = export_hub(last, make_hub(tmp_path), "lab-hf")
    table = spoil(pd.read_csv(path, dtype=str).astype({"value": float}))
    assert pd.Series(broken_rules(table, read_hub(tmp_path).rounds[1])).str.contains(rule).any()


@pytest.mark.parametrize(
    ("hub", "file", "place", "end", "target", "wanted"),
    [
        ("flusight", "us_covid", "06", "2026-01-03", None, ("2026-01-10", 0, "2026-01-10")),
        (
            "respicast",
            "europe_ili",
            "BE",
            "2026-01-04",
            "ILI incidence",
            ("2026-01-14", 1, "2026-01-11"),
        ),
    ],
)
def test_real_hubs_get_their_own_rounds(real_data, hub, file, place, end, target, wanted, tmp_path):
    shutil.copyfile(
        real_data / f"hubs/{hub}_tasks.json", make_hub(tmp_path) / "hub-config/tasks.json"
    )
    rows = pd.read_csv(real_data / f"forecasts/{file}_weekly.csv", dtype={"location": str})
    rows = rows[(rows["location"] == place) & rows["date"].between("2025-10", end)]
    export_hub(forecast(rows, "cases", where={"location": place}), tmp_path, "a-b", target=target)
    table = connect_hub(tmp_path).to_table().to_pandas()
    first = table.iloc[0]
    assert (str(first.iloc[0]), first["horizon"], str(first["target_end_date"])) == wanted
    assert set(table["horizon"] - wanted[1]) == {0, 1, 2, 3}
    assert set(table["location"]) == {place}
    assert len(table) == 4 * (23 + (100 if hub == "flusight" else 1))
