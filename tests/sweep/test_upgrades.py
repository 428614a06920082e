"""A later release is played by raising a version, and changing what that solver or engine gives."""

import itertools
import json
import re
import warnings
from pathlib import Path
from unittest.mock import Mock

import pytest

import hawkesflow as hf
from fixtures.sweeps import Crash
from hawkesflow.cli.main import main
from hawkesflow.engines import NUMBERS_VERSIONS
from hawkesflow.engines.simulators import simulator
from hawkesflow.engines.solvers.plain import reproduction
from hawkesflow.spec.experiment import read_experiment
from hawkesflow.store.skeleton import PLAN
from hawkesflow.store.variables.registry import PENDING
from hawkesflow.sweep.upgrades import versions_for

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("small_tasks")]
SHIFTS = [-2, 0, 3]


@pytest.fixture
def spec(spec):
    return spec | {"solve": ["mean", "reproduction"]}


@pytest.fixture
def later_release(monkeypatch, calls):
    def install(name):
        monkeypatch.setitem(NUMBERS_VERSIONS, name, NUMBERS_VERSIONS[name] + 1)
        solve, simulate = reproduction.reproduction_number, simulator.simulate

        def other_runs(*arguments, **options):
            result = simulate(*arguments, **options)
            if result.engine == name:
                result.values["infected"] += 1
            return result

        monkeypatch.setattr(simulator, "simulate", other_runs)
        if name == "reproduction":
            monkeypatch.setattr(
                reproduction, "reproduction_number", lambda *given: (solve(*given)[0] + 1, 0.0)
            )
        calls.clear()

    return install


def quietly(run, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", hf.HawkesflowWarning)
        return run(*arguments, **options)


def test_a_complete_store_is_opened_as_it_is_and_names_what_would_differ(
    spec, run, calls, files, later_release
):
    run(spec)
    before = files()
    later_release("reproduction")
    with pytest.warns(hf.HawkesflowWarning, match="numbers for reproduction_number. Add --upgrade"):
        run(spec)
    assert (calls, files()) == ([], before)


def test_rewording_a_complete_store_does_not_relabel_its_numbers(spec, run, calls, later_release):
    versions = run(spec).attrs["numbers_versions"]
    later_release("reproduction")
    with pytest.warns(hf.HawkesflowWarning, match="left as it is"):
        store = run(spec, overrides={"description": "Reworded"})
    assert (store.description, store.numbers_versions, calls) == ("Reworded", versions, [])


def test_a_change_to_an_engine_that_the_store_does_not_use_is_no_news(
    spec, run, files, crash_at, later_release
):
    run(spec, "fresh")
    with crash_at(60), pytest.raises(Crash):
        run(spec)
    later_release("cohort")
    quietly(run, spec)
    assert files() == files("fresh")


FAMILIES = {
    "": {},
    "groups.": {"population": 5000},
    "outcomes.": {"outcomes": {"deaths": {"probability": 0.1}}},
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_store_is_outdated_only_by_the_engines_of_its_own_family(spec, run, monkeypatch, family):
    spec |= {"model": spec["model"] | FAMILIES[family], "sweep": {}}
    versions = json.loads(run(spec).numbers_versions)
    assert versions.keys() == {"mean", "reproduction", "exact"}

    def raise_versions(prefix):
        for name in (f"{prefix}mean", f"{prefix}exact"):
            monkeypatch.setitem(NUMBERS_VERSIONS, name, NUMBERS_VERSIONS[name] + 1)

    for other in FAMILIES.keys() - {family}:
        raise_versions(other)
    quietly(run, spec)
    raise_versions(family)
    with pytest.warns(hf.HawkesflowWarning, match="infected_mean.*exact engine.*computed again"):
        upgraded = json.loads(run(spec, upgrade=True).numbers_versions)
    assert upgraded == versions | {name: versions[name] + 1 for name in ("mean", "exact")}


@pytest.mark.parametrize(
    ("name", "again"), [("reproduction", ["reproduction"]), ("exact", range(6))]
)
def test_an_upgrade_computes_only_what_changed_and_equals_a_fresh_run(
    spec, run, calls, files, later_release, name, again
):
    old = run(spec).load()
    later_release(name)
    with pytest.warns(hf.HawkesflowWarning, match="computed again"):
        new = run(spec, upgrade=True)
    assert sorted(calls) == sorted(2 * list(itertools.product(SHIFTS, again)))
    variable = "infected" if name == "exact" else "reproduction_number"
    assert (new[variable] == old[variable] + 1).all()
    assert json.loads(new.numbers_versions)[name] == NUMBERS_VERSIONS[name]
    quietly(run, spec, "fresh")
    assert files() == files("fresh")


@pytest.mark.parametrize("has_links", [True, False])
def test_runs_that_are_kept_are_not_written_again_unless_damaged(
    spec, run, files, later_release, tmp_path, monkeypatch, has_links
):
    run(spec)
    damaged, *sound = (
        p for p in (tmp_path / "out/small.zarr/infected/c").rglob("*") if p.is_file()
    )
    damaged.write_bytes(bytes(damaged.stat().st_size))
    before = [path.stat().st_ino for path in sound]
    later_release("reproduction")
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", Mock(side_effect=OSError))
    with pytest.warns(hf.HawkesflowWarning, match="computed again"):
        run(spec, upgrade=True)
    assert ([path.stat().st_ino for path in sound] == before) == has_links
    run(spec, "fresh")
    assert files() == files("fresh")


def test_check_names_what_would_differ_and_the_flag_upgrades(
    spec, run, files, later_release, tmp_path, capsys
):
    run(spec)
    later_release("reproduction")
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    arguments = [str(tmp_path / "spec.yaml"), "--out", str(tmp_path / "out"), "--workers", "0"]
    assert main(["check", *arguments]) == 0
    assert "numbers for reproduction_number. Add --upgrade" in capsys.readouterr().err
    assert main(["run", *arguments, "--upgrade"]) == 0
    assert "computed again" in capsys.readouterr().err
    run(spec, "fresh")
    assert files() == files("fresh")


DELTA = {"kernel": {"type": "delta", "mean": 4}}


@pytest.mark.parametrize(
    ("family", "change"),
    [
        ("outcomes.", DELTA),
        ("groups.", DELTA),
        ("groups.", {"population": {"size": 100, "waning": 30}}),
        ("groups.", {"population": {"size": 100, "vaccination": {"doses": 1}}}),
    ],
)
def test_only_some_models_have_newer_exact_runs_and_all_have_newer_cohorts(family, change):
    def versions(parts):
        model = {"immigrants": {"count": 5}, "kernel": {"type": "exponential", "mean": 4}} | parts
        asked = {"name": "a", "model": model, "time": {"end": 5}, "simulate": {"replicates": 1}}
        found = versions_for(read_experiment(asked))
        return [found[name] - NUMBERS_VERSIONS[family + name] for name in ("exact", "cohort")]

    assert versions(FAMILIES[family]) == [-1, 0]
    assert versions(FAMILIES[family] | change) == [0, 0]


def test_the_docs_list_every_version():
    page = (Path(__file__).parents[2] / "docs/upgrades.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `([\w.]+)` \|.*\| (\d+) \|[^|]*\|$", page, re.MULTILINE)
    assert {name: int(number) for name, number in listed} == NUMBERS_VERSIONS


def test_resuming_says_so_before_it_computes_and_never_mixes_versions(
    spec, run, calls, files, crash_at, later_release, tmp_path
):
    with crash_at(60), pytest.raises(Crash):
        run(spec)
    assert (hf.open(tmp_path / "out/small.zarr")["status"] == PENDING).any()
    before, done = files(), set(calls)
    later_release("reproduction")
    with pytest.raises(hf.HawkesflowWarning, match="numbers for reproduction_number"):
        quietly(run, spec)
    assert not calls
    with pytest.warns(hf.HawkesflowWarning), crash_at(10), pytest.raises(Crash):
        run(spec)
    assert files() == before
    with pytest.warns(hf.HawkesflowWarning):
        run(spec)
    assert done >= {(-2, 0), (-2, "mean")}
    assert {item for shift, item in calls if shift == -2} == {"reproduction"}
    run(spec, "fresh")
    assert files() == files("fresh")


def test_extending_computes_what_is_new_and_what_changed(spec, run, calls, files, later_release):
    run(spec)
    later_release("reproduction")
    more = {"simulate.replicates": 7}
    with pytest.warns(hf.HawkesflowWarning, match="computed again"):
        run(spec, overrides=more)
    assert set(calls) == set(itertools.product(SHIFTS, ["reproduction", 6]))
    run(spec, "fresh", more)
    assert files() == files("fresh")


def test_a_warning_goes_with_the_numbers_that_it_was_about(
    spec, run, files, later_release, monkeypatch
):
    solve = reproduction.reproduction_number
    monkeypatch.setattr(reproduction, "reproduction_number", lambda *given: (solve(*given)[0], 0.1))
    with pytest.warns(hf.HawkesflowWarning, match="did not reach"):
        run(spec)
    later_release("reproduction")
    with pytest.warns(hf.HawkesflowWarning, match="computed again"):
        run(spec, upgrade=True)
    quietly(run, spec, "fresh")
    assert files() == files("fresh")


@pytest.mark.parametrize("summary", [False, True])
@pytest.mark.parametrize("name", ["cohort", "auto"])
def test_auto_keeps_the_runs_of_a_point_whose_engine_is_still_the_same(
    spec, run, calls, files, later_release, monkeypatch, name, summary
):
    spec["simulate"] |= {"engine": "auto", "summary": summary}
    spec["sweep"] = {"delta": spec["sweep"]["delta"]}
    simulate, by_cohorts = simulator.simulate, {3}

    def chosen(model, *arguments, **options):
        engine = "cohort" if model.modulation.shift in by_cohorts else "exact"
        return simulate(model, *arguments, **options | {"engine": engine})

    monkeypatch.setattr(simulator, "simulate", chosen)
    assert run(spec)["engine"].values.tolist() == [1, 1, 2]
    later_release(name)
    by_cohorts.add(0)
    with pytest.warns(hf.HawkesflowWarning, match="computed again"):
        assert run(spec, upgrade=True)["engine"].values.tolist() == [1, 2, 2]
    # The first run of each point is made to learn its engine.
    assert {shift for shift, number in calls if number} == ({0, 3} if name == "cohort" else {0})
    run(spec, "fresh")
    assert files() == files("fresh")


def test_a_replacement_that_was_cut_short_goes_on_in_a_later_release(
    spec, run, calls, files, crash_at, later_release
):
    run(spec, overrides={"simulate.seed": 4})
    with crash_at(60), pytest.raises(Crash):
        run(spec, overwrite=True)
    later_release("reproduction")
    with pytest.warns(hf.HawkesflowWarning, match="computed again"):
        run(spec, overwrite=True)
    assert {item for shift, item in calls if shift == -2} == {"reproduction"}
    run(spec, "fresh")
    assert files() == files("fresh")


def test_opening_a_complete_store_keeps_an_upgrade_that_was_cut_short(
    spec, run, calls, crash_at, later_release
):
    run(spec)
    later_release("exact")
    with pytest.warns(hf.HawkesflowWarning):
        with crash_at(45), pytest.raises(Crash):
            run(spec, upgrade=True)
        run(spec)
        calls.clear()
        run(spec, upgrade=True)
    assert 0 < len(calls) < 36


def test_a_store_whose_plan_is_lost_is_still_upgraded(spec, run, files, later_release, tmp_path):
    run(spec)
    (tmp_path / "out/small.zarr" / PLAN).unlink()
    later_release("reproduction")
    with pytest.warns(hf.HawkesflowWarning, match="computed again"):
        run(spec, upgrade=True)
    run(spec, "fresh")
    assert files() == files("fresh")
