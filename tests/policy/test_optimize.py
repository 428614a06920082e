"""The search, on problems whose answers are known by other routes."""

import json

import numpy as np
import pytest
import xarray as xr
import yaml
from scipy.integrate import solve_ivp

import hawkesflow as hf
from fixtures.populations import EVERYTHING, exponential, staged
from hawkesflow.cli.main import main
from hawkesflow.policy.trials import TrialRuns

pytestmark = pytest.mark.filterwarnings("ignore::hawkesflow.HawkesflowWarning")

# Three generations from 100 cases: 100 (1 + r + r²) infections, which is 700 where r = 2.
GENERATIONS = {
    "name": "most",
    "time": {"end": 25},
    "model": {"immigrants": {"count": 100}, "kernel": {"type": "delta", "mean": 10}},
    "optimize": {
        "parameters": {"r": {"set": "kernel.r0", "low": 0.5, "high": 4}},
        "maximize": "r",
        "subject_to": "last(infected) <= 700",
        "trials": 80,
    },
}
# Morris and others' problem: one measure of 28 days against an SIR epidemic.
SIR = {
    "time": {"end": 300, "every": 0.5},
    "model": {
        "immigrants": {"count": 1000},
        "population": 1e9,
        "kernel": staged((exponential(14), 3 / 14)),
        "modulation": {
            "type": "piecewise",
            "interpolation": "step",
            "points": [[-1, 1], [0, 0.5], [28, 1]],
        },
    },
    "solve": ["mean"],
    "optimize": {
        "parameters": {
            "start": {"set": "modulation.shift", "low": 30, "high": 150},
            "factor": {"set": "modulation.points.1.1", "low": 0, "high": 1},
        },
        "minimize": "max(active)",
    },
}


def search(spec=GENERATIONS, out=None, **changes):
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    return hf.optimize(spec, out, overrides=overrides, workers=0, progress=False)


def sir_peak(start, factor):
    state, peak = [1 - 1e-6, 1e-6], 0
    for span, mu in (((0, start), 1), ((start, start + 28), factor), ((start + 28, 300), 1)):

        def slopes(_, y, mu=mu):
            return -3 / 14 * mu * y[0] * y[1], (3 * mu * y[0] - 1) * y[1] / 14

        path = solve_ivp(slopes, span, state, rtol=1e-9, atol=1e-14, dense_output=True).sol
        recorded = np.arange(np.ceil(2 * span[0]) / 2, span[1], 0.5)
        state, peak = path(span[1]), max(peak, path(recorded)[1].max())
    return peak


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return search(out=tmp_path_factory.mktemp("search"))


def test_the_search_goes_up_to_the_limit(found):
    assert 1.99 < found["estimate"] <= 2
    r = found["trial_values"].values[:, 0]
    np.testing.assert_allclose(found["trial_measures"][:, 0], 100 * (1 + r + r**2))
    assert found.sizes["trial"] <= 80
    assert found["infected_mean"][-1] == found["best_measures"]


def test_the_lowest_sir_peak_is_found_with_the_cost_of_being_late():
    result = search(SIR)
    start, factor = result["estimate"].values
    assert result["best_measures"].item() / 1e9 == pytest.approx(0.149720, rel=0.005)
    assert start == pytest.approx(86.44, abs=0.5)
    assert sir_peak(start, factor) == pytest.approx(0.149720, rel=0.005)
    assert result["late_measures"].item() / 1e9 == pytest.approx(sir_peak(start + 7, factor), 1e-3)


@pytest.mark.slow
def test_the_search_is_as_good_as_a_fine_grid_with_a_tenth_of_its_points(tmp_path):
    axes = {
        name: {"set": each["set"], "range": {"start": each["low"], "stop": each["high"], "num": 40}}
        for name, each in SIR["optimize"]["parameters"].items()
    }
    grid = hf.run(SIR | {"optimize": None, "sweep": axes}, tmp_path, workers=0, progress=False)
    result = search(SIR, optimize__trials=160)
    assert result["best_measures"].item() <= grid.hawkes.best("max(active)")["max(active)"]


def test_two_aims_give_a_front_that_is_spread_and_checked():
    runs = {"replicates": 5}
    result = search(optimize__minimize="last(infected)", optimize__trials=60, simulate=runs)
    front = result.hawkes.best()
    assert front["r"].min() < 0.6
    assert 1.8 < front["r"].max() < 2.2
    assert (np.diff(front["r"]) > 0).all()
    assert (np.diff(front["last(infected)"]) > 0).all()
    assert 8 <= result["trial_checked"].notnull().sum() <= 12


def test_trials_share_their_runs_and_the_winner_gets_fresh_ones():
    limit = "q80(last(infected)) <= 700"
    result = search(optimize__subject_to=limit, simulate={"replicates": 30, "seed": 4})

    def figure(r, seed):
        model = hf.Model(immigrants={"count": 100}, kernel={"type": "delta", "mean": 10, "r0": r})
        runs = hf.simulate(model, 0, 25, replicates=30, seed=seed)
        return np.quantile(runs["infected"].values[:, -1], 0.8)

    for trial in (0, -1):
        r = result["trial_values"][trial].item()
        assert result["trial_measures"][trial].item() == figure(r, 4)
    fresh = figure(result["estimate"].item(), 5)
    assert result["best_measures_low"] < result["best_measures"] == fresh
    assert result.hawkes.summary("q80(last(infected))")["mean"] == fresh
    assert any("on fresh runs the winner" in each for each in result.warnings) == (fresh > 700)


def test_a_search_that_was_stopped_resumes_to_the_same_result(found, tmp_path, monkeypatch, capsys):
    calls, compute = [], TrialRuns.of

    def stopping(problem, rows, *others):
        calls.append(len(rows))
        if len(calls) == 4:
            raise KeyboardInterrupt
        return compute(problem, rows, *others)

    monkeypatch.setattr(TrialRuns, "of", stopping)
    with pytest.raises(KeyboardInterrupt):
        search(out=tmp_path)
    assert main(["status", str(tmp_path / "most.zarr")]) == 0
    assert f"{sum(calls[:3])} trials done" in capsys.readouterr().out
    xr.testing.assert_identical(search(out=tmp_path), found)
    # All but the generation that was stopped were computed once, and the winner once more.
    assert sum(calls) - calls[3] == found.sizes["trial"] + 1
    made = len(calls)
    xr.testing.assert_allclose(search(out=tmp_path), found, rtol=0, atol=0)
    assert len(calls) == made
    assert not list(tmp_path.glob(".*.work"))
    with pytest.raises(hf.InputError, match="--overwrite"):
        search(out=tmp_path, optimize__seed=1)


@pytest.mark.slow
def test_a_cluster_gives_the_same_result():
    spec = GENERATIONS | {"simulate": {"replicates": 200}}
    xr.testing.assert_identical(hf.optimize(spec, None, workers=2), search(spec))


def test_other_commands_take_the_store(found, tmp_path, capsys):
    store = found.encoding["source"]
    later = hf.run({"name": "later", "from": store}, tmp_path, workers=0, progress=False)
    np.testing.assert_array_equal(later["infected_mean"], found["infected_mean"])
    for command in (["status"], ["verify"], ["query"], ["query", "--var", "trial_values"]):
        assert main([*command, store]) == 0
    capsys.readouterr()
    assert main(["best", store, "--subject-to", "last(infected) <= 300", "--format", "json"]) == 0
    r = found["trial_values"].values
    assert json.loads(capsys.readouterr().out)[0]["r"] == r[r <= 1].max()
    exported = xr.load_dataset(found.hawkes.export(tmp_path / "a.nc"))
    np.testing.assert_array_equal(exported["trial_values"], r)
    assert main(["catalog", "search", store.removesuffix("most.zarr"), "optimization"]) == 0
    assert "most" in capsys.readouterr().out


@pytest.mark.slow
def test_the_report_and_the_picture_show_the_search(found, tmp_path):
    page = found.hawkes.report(tmp_path / "a.html").read_text(encoding="utf-8")
    assert f"r = {found['estimate'].item():g} gives the highest r" in page
    assert "Best so far" in page
    assert main(["best", found.encoding["source"], "--plot", str(tmp_path / "a.svg")]) == 0
    assert "Past a limit" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_a_winner_on_a_bound_is_flagged():
    result = search(optimize__subject_to="last(infected) <= 1e4", optimize__trials=40)
    assert (result["estimate"].item(), result["parameter_flag"].item()) == (4, 1)
    assert "move optimize.parameters.r.high" in result.warnings[0]


def test_with_nothing_in_the_limits_the_nearest_miss_is_stored_and_the_exit_is_1(tmp_path, capsys):
    section = GENERATIONS["optimize"] | {"subject_to": "last(infected) <= 150", "trials": 40}
    (path := tmp_path / "a.yaml").write_text(yaml.safe_dump(GENERATIONS | {"optimize": section}))
    assert main(["check", str(path), "--out", str(tmp_path)]) == 0
    assert "at most 40" in capsys.readouterr().out
    assert main(["optimize", str(path), "--out", str(tmp_path), "--workers", "0"]) == 1
    said = capsys.readouterr().err
    assert "nearest miss is r = 0.5, where last(infected) is 175, for a limit of 150" in said
    assert hf.open(tmp_path / "most.zarr")["estimate"] == 0.5


def test_values_that_make_no_model_are_passed_over():
    result = search(optimize__parameters__r__low=-2, optimize__trials=40)
    is_failed = result["trial_flag"].values == 8
    np.testing.assert_array_equal(is_failed, result["trial_values"].values[:, 0] < 0)
    assert any("kernel.r0 must be at least 0" in each for each in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("branch", [None, 30])
def test_a_policy_holds_up_over_a_fits_draws(fitted, results, tmp_path, branch):
    limit = 1.6 * fitted["infected_mean"][-1].item()
    spec = {
        "name": f"safe-{branch}",
        "from": str(results / "synthetic-fit.zarr"),
        "branch": branch,
        "sweep": {"draw": {"draws": 20}},
        "solve": ["mean"],
        "optimize": {
            "parameters": {"delay": {"set": "modulation.shift", "low": 0, "high": 12, "step": 1}},
            "maximize": "delay",
            "subject_to": f"q90(last(infected)) <= {limit}",
        },
    }
    (tmp_path / "synthetic-fit.zarr").symlink_to(spec["from"])
    result = search(spec, tmp_path)
    delays = {"delay": {"set": "modulation.shift", "values": list(range(13))}}
    grid = spec | {"name": "grid", "optimize": None, "sweep": delays | spec["sweep"]}
    last = hf.run(grid, tmp_path, workers=0, progress=False)["infected_mean"][..., -1].values
    is_safe = np.quantile(last, 0.9, axis=1) <= limit
    assert 0 < result["estimate"] == np.flatnonzero(is_safe).max() < 12
    again = {"name": "again", "from": result.encoding["source"], "sweep": spec["sweep"]}
    again = hf.run(again, tmp_path, workers=0, progress=False)
    np.testing.assert_array_equal(again["infected_mean"], result["infected_mean"])


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("maximize: r", "maximize: infected", r":7: optimize.maximize: .* as in last\(infected\)"),
        ("maximize: r", "maximize: []", r":\d: optimize.minimize: Give one aim"),
        ("last(infected) <=", "last(infected <=", ":8: optimize.subject_to.0: .* is not a measure"),
        ("last(infected)", "last(infectd)", ":8: optimize.subject_to.0: .*Did you mean 'infected"),
        ("last(infected)", "q95(last(infected))", ":8: .*infected_mean has neither"),
        ("kernel.r0", "kernel.ro", ":6: optimize.parameters.r: kernel.ro is not a field"),
        ("kernel.r0", "kernl.r0", ":6: optimize.parameters.r: kernl.r0 sets nothing"),
        ("optimize:", "simulate: {independent: true}\noptimize:", ":4: simulate.independent"),
        ("optimize:", "sweep: {a: {set: detection, values: [0]}}\noptimize:", ":4: sweep.a is no"),
    ],
)
def test_a_bad_spec_is_refused_with_its_line(tmp_path, old, new, says):
    text = """\
time: {end: 25}
model: {immigrants: {count: 100}, kernel: {type: delta, mean: 10}}

optimize:
  parameters:
    r: {set: kernel.r0, low: 0.5, high: 4}
  maximize: r
  subject_to: ["last(infected) <= 700"]
"""
    (path := tmp_path / "a.yaml").write_text(text.replace(old, new))
    with pytest.raises(hf.InputError, match=says):
        hf.optimize(path, tmp_path)


@pytest.mark.slow
def test_a_limit_by_group_holds_in_the_worst_group(tmp_path):
    doses = {"set": "population.vaccination.doses.value", "low": 0, "high": 3000, "step": 100}
    beds = "max(admissions_current_by_group)"
    section = {"parameters": {"doses": doses}, "minimize": "doses", "subject_to": f"{beds} <= 270"}
    result = search({"time": {"end": 90}, "model": EVERYTHING, "optimize": section})
    peaks = result["admissions_current_mean_by_group"].max("day")
    assert peaks.min() < peaks.max() == result["best_measures"].item() <= 270
    fewer = result["trial_values"].values == result["estimate"].item() - 100
    assert result["trial_measures"].values[fewer].item() > 270
    assert "by group" in result.hawkes.report(tmp_path / "a.html").read_text(encoding="utf-8")
