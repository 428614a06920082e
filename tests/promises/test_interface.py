"""Every released name, argument, flag, spec key and variable is still there.

interface.py listed `interface-1.0.0.txt` from commit 52db51c, and `interface-1.1.0.txt` from
101e9e9. They must never be edited.
"""

import runpy
import subprocess
import sys
from pathlib import Path

import intake
import numpy as np
import pandas as pd
import pytest
import yaml

import hawkesflow as hf

HERE = Path(__file__).parent
RELEASES = sorted(path.name for path in HERE.glob("interface-*.txt"))
OF_STORES = ("variable", "coordinate", "attribute", "column")


def parsed(lines):
    return {tuple(line.split(" | ", 2)) for line in lines}


def listed(release):
    return parsed((HERE / release).read_text(encoding="utf-8").splitlines())


@pytest.fixture(scope="module")
def present(fresh):
    return parsed(runpy.run_path(str(HERE / "interface.py"))["facts"](fresh))


def test_the_releases_are_listed():
    assert {"interface-1.0.0.txt", "interface-1.1.0.txt"} <= set(RELEASES)


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_released_is_gone(release, present):
    # `present` has the stores of 1.0.0's specs. The next test makes those of 1.1.0's.
    apart = ("required", *OF_STORES * (release != "interface-1.0.0.txt"))
    assert sorted(fact for fact in listed(release) - present if fact[0] not in apart) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hawkesflow.HawkesflowWarning")
def test_no_variable_or_column_of_1_1_0_is_gone(released_1_1_0):
    runpy.run_path(str(HERE / "stores_1_1_0.py"))["write_stores"]("fresh")
    script, stores = runpy.run_path(str(HERE / "interface.py")), Path("fresh")
    found = parsed(
        script["lines_of"]([*script["store_facts"](stores), *script["column_facts"](stores)])
    )
    gone = listed("interface-1.1.0.txt") - found
    assert sorted(fact for fact in gone if fact[0] in OF_STORES) == []


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_released_requires_more(release, present):
    before = listed(release)
    owners = {owner for _, owner, _ in before}
    added = present - before
    assert sorted(fact for fact in added if fact[0] == "required" and fact[1] in owners) == []


def users_entry(reader, **kwargs):
    entry = {
        "reader": reader,
        "kwargs": kwargs,
        "output_instance": "xarray:Dataset",
        "metadata": {"credit": "Made up"},
        "user_parameters": {},
    }
    catalog = {"version": 2, "aliases": {"mine": "mine"}, "entries": {"mine": entry}}
    catalog |= {"data": {}, "metadata": {}, "user_parameters": {}}
    Path("mine.yaml").write_text(yaml.safe_dump(catalog))
    return intake.from_yaml_file("mine.yaml")["mine"]


def test_a_users_catalog_reads_counts(released):
    reader = "hawkesflow.inference.intake_reader:CountsReader"
    counts = users_entry(reader, path="counts.csv", column="cases").read()
    np.testing.assert_array_equal(counts["count"], pd.read_csv("counts.csv")["cases"])
    assert counts.attrs["data_credit"] == "Made up"


def test_a_users_catalog_runs_an_experiment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = "hawkesflow.analysis.intake_reader:ExperimentReader"
    store = users_entry(reader, experiment="synthetic-model", out="here").read(workers=0)
    assert store["infected_mean"][0] == 300
    assert store.identical(hf.open("here/synthetic-model.zarr"))


def test_the_papers_command_takes_its_flags(tmp_path):
    # Flags are read in order, so a wrong number of values would fail before the help is shown.
    flags = ["--out", "o", "--data", "d.csv", "--mobility", "m.csv", "--workers", "1", "--quick"]
    command = [sys.executable, "-m", "hawkesflow.analysis.paper", *flags, "--help"]
    usage = subprocess.check_output(command, text=True, cwd=tmp_path)
    assert [flag for flag in flags if flag.startswith("--") and flag not in usage] == []


def test_the_package_runs_as_a_module():
    command = [sys.executable, "-m", "hawkesflow", "--version"]
    assert subprocess.check_output(command, text=True).split() == ["hawkesflow", hf.__version__]
