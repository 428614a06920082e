"""What a variable means is declared once, and is read from neither its label nor its ending."""

import re
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hawkesflow as hf
from fixtures.populations import EVERYTHING
from hawkesflow.model import counts
from hawkesflow.query.headline import headline
from hawkesflow.query.populations import levels_of, outcomes_of, rules_of
from hawkesflow.query.variables import Selection
from hawkesflow.store.stacks import NUMBERS
from hawkesflow.store.variables.kinds import KINDS, kind_of
from hawkesflow.store.variables.meaning import counts_in, describe, is_cumulative, meaning
from hawkesflow.store.variables.names import Name, parse_name

PACKAGE = Path(hf.__file__).parent
RULES = {"lockdown": {"watch": "admissions_current", "above": 150, "scale": {"modulation": 0.5}}}


def relabelled(dataset, **attrs):
    return dataset.assign({name: each.assign_attrs(attrs) for name, each in dataset.items()})


def files_with(pattern):
    found = (path for path in PACKAGE.rglob("*.py") if re.search(pattern, path.read_text("utf-8")))
    return {path.relative_to(PACKAGE).as_posix() for path in found}


@pytest.fixture(scope="module")
def solved():
    return hf.solve(hf.Model(**EVERYTHING, rules=RULES), end=30, what="mean")


@pytest.mark.parametrize("attrs", [{"long_name": "x"}, {"long_name": "Cumulative", "units": "x"}])
def test_a_label_changes_no_number(town, solved, attrs):
    for dataset in (town.compute(), solved):
        usual, other = Selection.of(dataset), Selection.of(relabelled(dataset, **attrs))
        for name in ("daily_deaths", "weekly_admissions_by_group", "max(admissions_current)"):
            for per in (None, 1000):
                assert_array_equal(other.as_rates(per).read(name), usual.as_rates(per).read(name))
        pd.testing.assert_frame_equal(headline(other).table, headline(usual).table)
        assert not other.offers("daily_admissions_current")
    assert_allclose(other.read("daily_lockdown_days")[1:], solved.lockdown_days_mean.diff("day"))


def test_deaths_are_a_total_in_a_sweep_and_not_in_an_inversion(town, inverted):
    assert is_cumulative(town[["deaths"]].isel(replicate=0, drop=True), "deaths")
    assert not is_cumulative(relabelled(inverted, long_name="Cumulative deaths"), "deaths")


def test_a_dataset_that_has_lost_its_model_goes_by_the_titles_that_it_was_given(solved, inverted):
    for attrs in ({}, {"model": "my own words"}):
        bare = solved.drop_attrs(deep=False).assign_attrs(attrs)
        assert (outcomes_of(bare), levels_of(bare), rules_of(bare)) == (
            ["admissions", "deaths"],
            ["admissions_current"],
            ["lockdown_days"],
        )
    assert not is_cumulative(inverted.drop_attrs(deep=False), "deaths")


def test_counts_that_only_an_axis_brings_are_declared_too():
    axes = """{"a": {"set": "model.outcomes.beds.stay", "values": [3, 5]},
        "b": {"cases": {"one": {"rules.curfew": {}, "population": 100}}}}"""
    store = xr.Dataset(
        attrs={"spec": f'{{"model": {{"outcomes": {{"beds": {{}}}}}}, "sweep": {axes}}}'}
    )
    assert {*counts_in(store)} - {*counts.CASES} == {
        "beds",
        "beds_current",
        "curfew_days",
        "susceptible",
    }


def test_an_export_of_rates_keeps_its_meaning(town, tmp_path):
    path = town.hawkes.export(tmp_path / "a.zarr", ["deaths", "population"], per=1000)
    rates = Selection.of(relabelled(hf.open(path), long_name="x"))
    assert outcomes_of(rates.dataset) == ["deaths_per_1000"]
    expected = Selection.of(town).as_rates(1000).read("daily_deaths")
    assert_allclose(rates.as_rates(10).read("daily_deaths_per_1000"), expected)


def test_a_level_with_no_special_ending_needs_one_declaration(monkeypatch, tmp_path):
    usual, beds = (
        counts.of_outcome,
        counts.Count("beds", "beds", "wards", "outcomes", is_level=True),
    )
    monkeypatch.setattr(
        counts, "of_outcome", lambda *given: usual(*given) + [beds] * (given == ("wards", True))
    )
    outcomes = {"wards": {"probability": 0.1, "stay": 4}} | EVERYTHING["outcomes"]
    model = EVERYTHING | {"outcomes": outcomes}
    spec = {"name": "beds", "time": {"end": 30}, "model": model, "solve": ["mean"]}
    spec["simulate"] = {"replicates": 3, "engine": "cohort"}
    store = hf.run(spec, out=tmp_path, workers=0, progress=False)
    assert store.beds_mean.attrs == {"long_name": "Mean beds", "units": "cases"}
    # All stay for four days.
    assert_allclose(
        store.beds_mean[10:], (store.wards_mean - store.wards_mean.shift(day=4))[10:], 1e-3
    )
    assert_array_equal(store.beds_by_group, store.wards_current_by_group)
    peak = float(store.beds.max("day").mean())
    assert headline(Selection.of(store)).table["peak_beds_sim_mean"].item() == pytest.approx(peak)
    with pytest.raises(hf.InputError, match="beds is not cumulative"):
        store.hawkes.summary("daily_beds")
    assert "Peak of beds per 100,000" in store.hawkes.report(tmp_path / "a.html").read_text("utf-8")


def test_a_count_that_the_model_does_not_declare_raises(town):
    typo = town.assign(deatsh=town.deaths.assign_attrs(long_name="Cumulative deatsh"))
    for name in ("deatsh", "deatsh_mean", "deaths_current", "lockdown_days", "deaths_weekly"):
        with pytest.raises(hf.InputError, match=f"not known what {name} means.*admissions"):
            meaning(typo, name)
    with pytest.raises(hf.InputError, match="not known what deatsh means"):
        typo.hawkes.summary("daily_deatsh")
    assert_array_equal(Selection.of(typo).read("deatsh"), town.deaths)


def test_every_stored_variable_has_the_meaning_that_it_is_labelled_with(
    town, fitted, inverted, backtest
):
    for store in (town, fitted, inverted, hf.open(backtest)):
        assert kind_of(store).name == store.attrs["kind"]
        for name in store.data_vars.keys() - NUMBERS.keys():
            variable = meaning(store, name).variable
            assert variable.long_name == store[name].attrs["long_name"]
            assert {*variable.dims} <= {*store[name].dims}


@pytest.mark.parametrize("kind", KINDS.values(), ids=list(KINDS))
def test_a_name_is_read_as_it_was_written(kind):
    declared = hf.Model(**EVERYTHING, rules=RULES).counts
    for stem in declared:
        for name in (Name(stem, end, by) for end in kind.endings for by in (False, True)):
            assert parse_name(name, kind) == name
            assert describe(str(name), declared, kind).counted in (declared[stem], None)


def test_only_the_grammar_tests_how_a_name_ends():
    test = r"""(endswith|removesuffix)\(\(?(BY_GROUP|SOLVED|SIMULATED|f?["']_)"""
    # These read the columns of tables, and what the user typed.
    assert files_with(test) <= {
        "views/report/tables.py",
        "query/wording.py",
        "query/questions.py",
        "query/variables.py",
    }
    # These read the labels of groups and the paths of a spec, and no count's name.
    assert {
        path for path in files_with("endswith|removesuffix") if re.match("engines|model", path)
    } <= {"model/population.py", "model/rules.py"}


def test_the_kind_is_read_in_one_place():
    assert files_with(r"""attrs(\[|\.get\()["']kind["']""") == {"store/variables/kinds.py"}
