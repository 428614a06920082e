"""`hawkesflow compile`."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from hawkesflow import rehearsals
from hawkesflow.cli.main import main
from hawkesflow.engines.numerics.compiled import in_place
from hawkesflow.engines.numerics.curve import integral_at
from hawkesflow.spec.examples import example_paths
from hawkesflow.spec.loader import load


@pytest.fixture
def path(spec, tmp_path):
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    return str(tmp_path / "spec.yaml")


def test_a_folder_that_cannot_be_written_is_an_error(monkeypatch, tmp_path, capsys):
    assert integral_at.stats.cache_path  # numba's next choice, which a run would take
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "read-only"))
    assert main(["compile"]) == 1
    assert f"{tmp_path / 'read-only'}, cannot be written" in capsys.readouterr().err


def test_code_that_could_not_be_saved_is_an_error(monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No room")

    def one():
        return 1

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    one.__module__ = "hawkesflow.engines.result"
    function = in_place(one)
    monkeypatch.setattr(rehearsals.dispatch, "ENTRIES", [function])
    monkeypatch.setattr(Path, "replace", refuse)
    assert "could not be saved" in rehearsals._rehearse(None, lambda: function() and None)


@pytest.mark.parametrize("option", [["--set", "time.end=3"], ["--out", "results"]])
def test_the_options_of_a_spec_need_one(option, capsys):
    assert main(["compile", *option]) == 2
    assert "Name one" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["synthetic_fit", "synthetic_cases", "tracing_team"])
def test_each_kind_of_spec_has_something_to_compile(name):
    assert list(rehearsals._for_spec(load(example_paths()[name], None, "results")))


@pytest.mark.slow
def test_a_specs_run_compiles_nothing_after_it_and_the_rest_is_left_out(path, tmp_path):
    def call(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-m", "hawkesflow", *arguments, path, "--workers", "2"]
        return subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True, check=True
        )

    done = call("compile")
    files = {each for each in (tmp_path / "cache").rglob("*") if each.is_file()}
    assert f"Compiled       {len(files)} functions\nThere already  0" in done.stdout
    assert "Compiling the solver of means," in done.stderr
    assert "populations" not in done.stderr
    for file in files:
        os.utime(file, (0, 0))
    assert "Compiling" not in call("run").stderr
    assert {each for each in (tmp_path / "cache").rglob("*") if each.is_file()} == files


EVERY_KIND = """
import warnings, hawkesflow as hf, pins
from hawkesflow.cli.main import main
from hawkesflow.engines.compiler.dispatch import ENTRIES
from hawkesflow.spec.examples import example_paths

def loaded():
    return {f"{e.py_func.__module__}.{e.__name__}{types}" for e in ENTRIES for types in e.overloads}

assert main(["compile", "--workers", "0", "--quiet"]) == 0
before = loaded()
warnings.simplefilter("ignore")
for cases in pins.cases().values():
    for call in cases.values():
        call()
hf.run(example_paths()["italy_first_wave"], workers=0, progress=False)
for name in "tracing_team", "emergency_brake", "measles_town", "vaccinate_first":
    assert main(["compile", str(example_paths()[name]), "--workers", "0", "--quiet"]) == 0
for model in pins.BASE, pins.PLAIN["staged"], pins.PLAIN["delta"]:
    hf.family_tree(model, 0, 10, 1)
    hf.mgf(model, 0, 10, [-0.1, 0.001])
    hf.solve(model, 0, 1, "mean", days=[1], progress=False)
assert loaded() == before, "\\n".join(loaded() - before)
"""


@pytest.mark.slow
def test_no_kind_of_work_needs_more_code_than_it_compiles(tmp_path):
    paths = os.pathsep.join([str(Path(__file__).parents[1] / "promises"), *sys.path])
    done = subprocess.run(
        [sys.executable, "-c", EVERY_KIND],
        env=os.environ | {"PYTHONPATH": paths},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
