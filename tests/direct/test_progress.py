import sys
import threading

import pytest

import hawkesflow as hf
from hawkesflow import progress
from hawkesflow.engines.activity import listening, report
from hawkesflow.engines.solvers import solver

MODEL = {"immigrants": {"count": 10}, "kernel": {"type": "exponential", "mean": 5, "r0": 2}}


@pytest.mark.parametrize("is_terminal", [False, True])
@pytest.mark.parametrize("shown", [True, False])
def test_a_long_call_says_what_it_is_doing(monkeypatch, capsys, is_terminal, shown):
    said, write, solve = threading.Event(), sys.stderr.write, solver.solve

    def writing(text):
        write(text)
        if "solve: waiting, " in text:
            said.set()

    def slowly(*arguments, **options):
        report("waiting")
        said.wait(30 if shown else 0.05)
        return solve(*arguments, **options)

    for name in "_QUIET_SECONDS", "_LINE_SECONDS", "_REDRAW_SECONDS":
        monkeypatch.setattr(progress, name, 0.01)
    monkeypatch.setattr(sys.stderr, "write", writing)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(solver, "solve", slowly)
    hf.solve(MODEL, 0, 5, "mean", progress=shown)
    out, err = capsys.readouterr()
    assert (said.is_set(), out) == (shown, "")
    # A terminal's line is erased at the end.
    assert err.endswith("\x1b[2K" if is_terminal else "\n") if shown else not err


def test_a_quick_call_says_nothing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 600.0)
    hf.solve(MODEL, 0, 5, "mean", progress=False)  # It may have to compile.
    hf.solve(MODEL, 0, 5, "mean")
    assert capsys.readouterr().err == ""


def test_quick_calls_share_one_thread(monkeypatch):
    started, start = [], threading.Thread.start
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 600.0)
    monkeypatch.setattr(threading.Thread, "start", lambda self: started.append(start(self)))
    for _ in range(20):
        with progress.Progress("quick"):
            pass
    assert len(started) <= 2  # An earlier test's alarm may ring meanwhile.


def test_engines_report_how_far_they_are():
    heard = []
    with listening(heard.append):
        hf.solve(MODEL, 0, 2, "distribution", progress=False)
        hf.simulate(MODEL, 0, 2, replicates=8, threads=2, progress=False)
    assert {"distribution, day 3 of 3", "7 of 8 replicates"} <= set(heard)
