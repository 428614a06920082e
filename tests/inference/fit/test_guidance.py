"""What a fit tells its user beside its estimates: progress, cost, and a model that misleads."""

import re

import numpy as np
import pandas as pd
import pytest

import hawkesflow as hf
from hawkesflow.cli.main import main
from hawkesflow.inference.fit import cost
from hawkesflow.inference.fit.problem import FitProblem

pytestmark = pytest.mark.usefixtures("quiet")

GAMMA = {"type": "gamma", "mean": 4.8, "sd": 2.3}
STAGES = [
    {"duration": {"type": "gamma", "mean": 2.5, "sd": 1.5}, "rate": 0},
    {"duration": {"type": "fixed", "value": 4.6}, "rate": 1 / 4.6},
]
REPORTED = {
    "type": "staged",
    "classes": {
        "reported": {"probability": 0.3, "detected_at_end": True, "stages": STAGES},
        "missed": {"probability": 0.7, "stages": STAGES},
    },
}
TABLE = pd.DataFrame({"day": range(40), "n": (50 * np.exp(0.03 * np.arange(40))).round()})


def spec(kernel=GAMMA, detection=0.2, **fit):
    parameters = {
        "first": {"set": "immigrants.count", "low": 1, "high": 1e5},
        "mu": {"set": "modulation", "low": 0.5, "high": 5},
    }
    return {
        "time": {"start": -20, "end": 45},
        "model": {"immigrants": {"count": 100}, "kernel": kernel, "detection": detection},
        "data": {"detected": "n"},
        "fit": {"objective": "negative_binomial", "parameters": parameters, "draws": 0} | fit,
    }


@pytest.mark.parametrize(
    ("kernel", "detection", "is_late"),
    [
        (GAMMA, 0.02, True),
        (GAMMA, 0.2, False),
        ({"type": "uniform", "mean": 4.8}, 0.02, False),
        (REPORTED, 0, False),
    ],
)
def test_slow_detection_of_cases_that_never_end_is_named(kernel, detection, is_late, said):
    warnings = said(hf.fit(spec(kernel, detection, starts=1), None, data=TABLE))
    assert ("a case never ends" in warnings) == is_late
    assert ("50 days after infection" in warnings and "detected_at_end" in warnings) == is_late


def test_germanys_second_wave_gets_the_warning_and_the_remedy_forecasts_better(real_data, said):
    days = ["2020-08-01", "2020-09-01", "2020-09-25", "2020-10-12"]
    knots = {f"mu{n}": {"set": f"modulation.points.{n}.1", "low": 0.3, "high": 4} for n in range(4)}
    overrides = {
        "time": {"start": "2020-07-01", "end": "2020-11-22", "origin": "2020-07-01"},
        "modulation": {"type": "piecewise", "points": [[day, 1.1] for day in days]},
        "data": {"to": "2020-10-25", "detected": {"column": "Faelle_gesamt", "cumulative": True}},
        "fit.parameters": {"first": {"set": "immigrants.count", "low": 1, "high": 1e6}} | knots,
    }
    path = real_data / "rki_germany_daily.csv"
    endless, staged = (
        hf.fit(spec(*model, starts=1), None, data=path, overrides=overrides)
        for model in ((GAMMA, 0.02), (REPORTED, 0))
    )
    assert "a case never ends" in said(endless) and "never ends" not in said(staged)
    assert staged["fitted_count"][-7:].sum() < endless["fitted_count"][-7:].sum()


def test_a_fit_counts_the_steps_of_each_stage(progress_lines):
    hf.fit(spec(starts=2, draws=20), None, data=TABLE)
    lines = "\n".join(progress_lines)
    assert "rough fits from each start, 1 of 2 done" in lines
    assert re.search(r"draws, 19 of 20 done, after .* s; .* left", lines)


def test_the_predicted_work_is_within_a_factor_of_three_of_the_solves_made(
    monkeypatch, experiments, capsys
):
    solves, curves = [], FitProblem.curves
    monkeypatch.setattr(FitProblem, "curves", lambda *given: solves.append(1) or curves(*given))
    path = experiments / "synthetic_fit.yaml"
    hf.fit(path, None, overrides={"fit.draws": 40})
    # Time is then counted in solves, at a hundred a second.
    monkeypatch.setattr(cost, "_solve_seconds", lambda *_: 0.01 / cost._SLOWER)
    monkeypatch.setattr(cost, "_SOLVES_TO_SIMULATE", 0)
    assert main(["check", str(path), "--set", "fit.draws=40"]) == 0
    out = capsys.readouterr().out
    assert "3 parameters, 5 starts, 40 draws" in out
    assert 1 / 3 < float(re.search(r"Time +about (\S+) s", out)[1]) * 100 / len(solves) < 3
