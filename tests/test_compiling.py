"""The notice that the engines are being compiled, and what a plain run loads."""

import gc
import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numba
import pytest

import hawkesflow as hf
from hawkesflow.compiling import subject_of, telling_of_compiling
from hawkesflow.engines.numerics.compiled import in_place
from hawkesflow.engines.solvers import solver

MODEL = {"immigrants": {"count": 10}, "kernel": {"type": "exponential", "mean": 5}}
MEANS = "Compiling the solver of means, for this and later runs.\n"


@pytest.fixture
def engine(tmp_path, monkeypatch):
    """Makes a function as a new process finds it: not compiled, but maybe in the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))

    def engine(module="solvers.plain.mean"):
        def one():
            return 1

        one.__module__ = import_module(f"hawkesflow.engines.{module}").__name__
        return in_place(one)

    return engine


def test_each_engine_is_named_once_and_loading_from_the_cache_is_not(engine, capsys):
    with telling_of_compiling():
        engine()()
        with telling_of_compiling():
            engine("solvers.plain.volterra")()
            engine("simulators.exact.plain.engine")()
            engine("numerics.streams")()
    exact = "Compiling the exact engine, for this and later runs.\n"
    assert capsys.readouterr() == ("", MEANS + exact)
    with telling_of_compiling():
        engine()()
    assert capsys.readouterr().err == ""
    assert gc.isenabled()


def test_with_no_cache_the_notice_does_not_promise_one(engine, capsys):
    function = engine()
    function._cache.cache_path = None
    with telling_of_compiling():
        function()
    assert "To keep it for later runs, set NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_a_loop_that_is_compiled_apart_for_tracing_says_so():
    module = "hawkesflow.engines.simulators.exact.ordered.loop"
    assert subject_of(module, ["tables", "team"]) == "the exact engine for tracing"
    assert "tracing" not in subject_of(module, ["tables"])


def test_every_engine_has_a_name():
    folder = Path(hf.__file__).parent / "engines"
    for path in folder.rglob("*.py"):
        module = ".".join(path.relative_to(folder).parts)
        if re.search(r"@compiled|@in_place|in_place\(", path.read_text("utf-8")):
            assert subject_of(module) or module.startswith("numerics."), module


@pytest.mark.parametrize("shown", [True, False])
@pytest.mark.parametrize("call", ["solve", "run"])
def test_calls_and_runs_tell_unless_progress_is_off(
    engine, spec, tmp_path, monkeypatch, capsys, call, shown
):
    solve_each, function = solver.solve_each, engine()
    monkeypatch.setattr(solver, "solve_each", lambda *a, **k: function() and solve_each(*a, **k))
    if call == "solve":
        hf.solve(MODEL, 0, 5, "mean", progress=shown)
    else:
        hf.run(spec | {"simulate": None}, tmp_path, workers=0, progress=shown)
    assert capsys.readouterr().err.count(MEANS) == shown


PLAIN_RUN = """
import json, sys
from hawkesflow.cli.main import main
assert main(["run", "spec.yaml", "--workers", "0", "--quiet"]) == 0
names = [name for name in sys.modules if name.startswith("hawkesflow.")]
functions = [each for name in names for each in vars(sys.modules[name]).values()]
used = {each.py_func.__module__ for each in functions if getattr(each, "overloads", None)}
print(json.dumps([names, list(used)]))
"""


@pytest.mark.slow
def test_a_plain_run_loads_neither_the_populations_engines_nor_the_forecast(spec, tmp_path):
    spec["simulate"]["engine"], spec["solve"] = "cohort", ["mean", "variance", "reproduction"]
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    printed = subprocess.check_output([sys.executable, "-c", PLAIN_RUN], cwd=tmp_path, text=True)
    imported, used = json.loads(printed.splitlines()[-1])
    others = re.compile(r"inference|policy|engines.*\.(group|ordered|rule|outcome|immunity|mixing)")
    assert "hawkesflow.engines.solvers.plain.mean" in used
    assert not list(filter(others.search, used))
    # These two describe any model, and a plain one as a single group.
    shared = {"group_tables", "mixing"}
    assert {name.rpartition(".")[2] for name in filter(others.search, imported)} <= shared
