"""The day on which a level is passed, and the days of a what-if, each against plain loops."""

import io
import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hawkesflow as hf
from hawkesflow.cli.main import main
from hawkesflow.engines.passage import day_quantile, first_day
from hawkesflow.spec.measures import parse_constraint, parse_measure
from hawkesflow.store.attributes import day_coordinates

BRANCH, NEVER = 10, math.inf
FIRST = "first(beds_current > 60)"
ROOM = {"type": "piecewise", "interpolation": "step", "points": [[0, 60], [20, 90]]}
SPEC = {
    "time": {"origin": "2030-01-01"},
    "model": {
        "immigrants": {"count": 1},
        "kernel": {"type": "gamma", "mean": 5, "sd": 2},
        "outcomes": {"beds": {"stay": 5, "capacity": ROOM}},
    },
    "sweep": {"scale": {"set": "modulation.scale", "values": [1, 0.6, 0.2]}},
}


@pytest.fixture(scope="module")
def what_if():
    """An old wave of 500 beds; then 3 scenarios of 5 draws and 4 runs, which rise at random."""
    random, days = np.random.default_rng(3), np.arange(31)
    slopes = np.multiply.outer([6, 3.2, 0.5], random.uniform(0.6, 1.4, (5, 4)))
    beds = np.where(days < BRANCH, 500, random.poisson(slopes[..., None] * abs(days - BRANCH)))
    dims = ("scale", "draw", "replicate", "day")
    return xr.Dataset(
        {
            "beds_current": (dims, beds.astype(float), {"long_name": "Current beds"}),
            "status": (dims[:2], np.ones((3, 5), "int8")),
        },
        {"scale": [1, 0.6, 0.2], "draw": ("draw", range(5), {"design": "draws"})}
        | day_coordinates(days, pd.Timestamp("2030-01-01").date()),
        {"spec": json.dumps(SPEC), "branch": BRANCH, "name": "what-if"},
    )


@pytest.fixture(scope="module")
def store(what_if, tmp_path_factory):
    return what_if.hawkes.export(tmp_path_factory.mktemp("what_if") / "a.zarr")


def passing(dataset, limit=lambda day: 60):
    """For each scenario, the days of its 20 runs."""
    return [
        [next((d for d in range(BRANCH, 31) if run[d] > limit(d)), NEVER) for run in runs]
        for runs in dataset["beds_current"].values.reshape(3, 20, -1)
    ]


def test_a_curve_passes_by_its_sign_and_a_gap_before_that_hides_the_day():
    curves = np.array([[1, 2, 3, np.nan], [np.nan, 2, 3, 4], [np.nan] * 4, [1, 1, 1, 1]])
    days = [5, 6, 7, 8]
    np.testing.assert_array_equal(first_day(curves, 2, days), [7, np.nan, np.nan, NEVER])
    np.testing.assert_array_equal(first_day(curves, 2, days, ">=", True), [6, 6, np.nan, NEVER])
    assert [first_day(curves[3], 1, days, sign) for sign in ("<", "<=")] == [NEVER, 5]
    assert day_quantile(np.arange(1.0, 101), [0, 0.07, 1]).tolist() == [1, 7, 100]


@pytest.mark.parametrize("reduction", ["max", "min", "mean"])
def test_a_what_if_is_measured_from_the_branch_unless_earlier_days_are_asked_for(
    what_if, reduction
):
    beds = what_if["beds_current"].values
    for where, days in [
        (None, slice(BRANCH, None)),
        ("day<=20", slice(BRANCH, 21)),
        ("day>=first", slice(None)),
        ("date>=2030-01-06", slice(5, None)),
        ("day<8", slice(8)),
    ]:
        found = what_if.hawkes.summary(f"{reduction}(beds_current)", "mean", where=where)
        wanted = getattr(beds[..., days], reduction)(-1).mean((1, 2))
        np.testing.assert_allclose(found["mean"], wanted)
        first, *_, last = np.arange(31)[days]
        assert f"covers day {first} (" in found.attrs["days"]
        assert f"to day {last} (" in found.attrs["days"]


def test_the_peak_and_the_best_of_a_what_if_leave_an_old_wave_out(what_if):
    later = what_if["beds_current"].values[..., BRANCH:]
    peak = what_if.hawkes.peak("beds_current")
    np.testing.assert_array_equal(peak["peak_height"], later.max(-1))
    np.testing.assert_array_equal(peak["peak_day"], BRANCH + later.argmax(-1))
    with pytest.warns(hf.HawkesflowWarning, match="still rising"):
        best = what_if.hawkes.best(maximize="scale", subject_to="max(beds_current) <= 100")
    assert best["scale"] == 0.6
    assert "from the branch on" in best.attrs["days"]


def test_runs_that_never_pass_are_counted_and_come_after_every_day(what_if):
    days = np.sort(passing(what_if))
    assert 0 < np.isinf(days[1]).sum() < 10
    found = what_if.chunk(draw=2).hawkes.summary(FIRST, "q5,median,q95,mean,sd")
    for name, rank in (("q5", 0), ("median", 9), ("q95", 18)):
        np.testing.assert_array_equal(found[name], days[:, rank])
    np.testing.assert_allclose(found["mean"], days.mean(1))
    assert found["sd"].isnull().values.tolist() == [False, True, True]
    np.testing.assert_array_equal(found["never"], np.isinf(days).sum(1))
    assert (found["runs"] == 20).all()
    assert found["median_date"][0] == np.datetime64("2030-01-01") + int(days[0, 9])
    assert found["median_date"].isnull().values.tolist() == [False, False, True]
    early = what_if.hawkes.summary(f"q05({FIRST})", "mean")
    np.testing.assert_array_equal(early["mean"], days[:, 0])
    np.testing.assert_array_equal(early["never"], found["never"])


def test_a_capacity_that_changes_by_day_or_by_scenario_is_the_threshold(what_if):
    days = np.sort(passing(what_if, lambda day: 60 if day < 20 else 90))
    found = what_if.hawkes.summary("first(beds_current > capacity)", "q25")
    np.testing.assert_array_equal(found["q25"], days[:, 4])
    axis = {"scale": {"set": "outcomes.beds.capacity", "values": [30, 40, 5]}}
    swept = what_if.assign_coords(scale=[30, 40, 5]).assign_attrs(
        spec=json.dumps(SPEC | {"sweep": axis})
    )
    found = swept.hawkes.summary("first(beds_current > capacity)", "median")["median"]
    for at, room in enumerate([30, 40, 5]):
        assert found[at] == sorted(passing(what_if, lambda _, room=room: room)[at])[9]


def test_a_comparison_says_how_much_later_each_run_passes(what_if):
    days = passing(what_if)
    found = what_if.hawkes.compare(FIRST, "scale=0.6", level=0.9)
    for at, own in enumerate(days):
        later = sorted(0 if a == b else a - b for a, b in zip(own, days[1], strict=True))
        ends = [found[f"difference{end}"][at] for end in ("_low", "", "_high")]
        assert ends == [later[0], later[9], later[18]]
    assert found["never_baseline"] == days[1].count(NEVER)


@pytest.mark.filterwarnings("ignore:.*value of those compared")
def test_the_best_takes_limits_as_dates_and_never_as_the_latest_day(what_if):
    assert what_if.hawkes.best(maximize="scale", subject_to=f"{FIRST} >= 12")["scale"] == 1
    date = np.datetime64("2030-01-01") + int(sorted(passing(what_if)[1])[9])
    with pytest.warns(hf.HawkesflowWarning, match="of 20 runs never pass"):
        best = what_if.hawkes.best(maximize="scale", subject_to=f"{FIRST} >= {date}")
    assert (best["scale"], best[f"{FIRST}_date"]) == (0.6, date)
    with pytest.warns(hf.HawkesflowWarning, match="20 of 20 runs never pass"):
        assert what_if.hawkes.best(maximize=FIRST)[FIRST] == NEVER
        safe = what_if.hawkes.best(maximize="scale", subject_to=f"q5({FIRST}) >= never")
    assert safe["scale"] == 0.2


def test_the_command_gives_dates_and_says_which_days_it_used(what_if, store, capsys):
    assert main(["query", store, "--var", FIRST]) == 0
    table, said = capsys.readouterr()
    assert table.splitlines()[0].split() == ["scale", "median", "q5", "q95", "never", "runs"]
    assert table.splitlines()[3].split() == ["0.2", "never", "never", "never", "20", "20"]
    assert "day 10 (2030-01-11) to day 30 (2030-01-31), from the branch on" in said
    assert main(["query", store, "--var", FIRST, "--format", "csv"]) == 0
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out))
    medians = np.sort(passing(what_if))[:, 9]
    assert rows["median"].tolist() == medians.tolist()
    assert rows["median_date"].tolist()[::2] == [f"2030-01-{medians[0] + 1:.0f}", "never"]


def test_a_plot_leaves_a_gap_where_the_day_never_comes(what_if):
    line = what_if.hawkes.plot_response(FIRST, "scale").traverse(lambda x: x, ["Curve"])[0]
    medians = np.sort(passing(what_if))[::-1, 9]
    np.testing.assert_array_equal(line.dimension_values(1), [np.nan, *medians[1:]])


def test_a_passage_reads_either_way_round_and_within_a_limit():
    assert str(parse_measure("q05( first(2e3<=icu) )")) == "q5(first(icu >= 2000))"
    limit = parse_constraint("2030-02-01 < q5(first(icu>capacity))")
    assert str(limit) == "q5(first(icu > capacity)) > 2030-02-01"


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("first(beds_current)", "then a plain number"),
        ("first(beds_current > 2,000)", "then a plain number"),
        ("first(beds_current = 5)", "then a plain number"),
        ("mean(first(beds_current > 5))", "no day to average"),
        ("first(status > capacity)", "needs a day dimension"),
    ],
)
def test_what_is_no_passage_is_refused_with_a_remedy(what_if, text, says):
    with pytest.raises(hf.InputError, match=says):
        what_if.hawkes.summary(text)
