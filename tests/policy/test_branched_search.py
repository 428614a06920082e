"""A search from a branch, after a wave that was higher than any that is still to come."""

import json

import pytest
import xarray as xr

import hawkesflow as hf
from hawkesflow.policy.optimize import _trials_fingerprint
from hawkesflow.policy.problem import problem_of
from hawkesflow.spec.loader import load

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*still rising")

STEPS = [[0, 2], [25, 0.3], [50, 1.5]]
MODEL = {
    "immigrants": {"count": 300},
    "kernel": {"type": "gamma", "mean": 5, "sd": 2},
    "modulation": {"type": "piecewise", "interpolation": "step", "points": STEPS},
    "outcomes": {"beds": {"probability": 0.05, "stay": 5, "capacity": 100}},
}
BRANCH, END = 55, 80


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    attrs = {"model": hf.Model(**MODEL).model_dump_json(), "hawkesflow_format": 1, "last_day": END}
    attrs["time"] = json.dumps({"start": 0, "end": END})
    xr.Dataset(attrs=attrs).to_zarr(source := tmp_path_factory.mktemp("source") / "fit.zarr")
    lever = {"set": "modulation.scale", "low": 0.5, "high": 2, "step": 0.25}
    search = {"parameters": {"scale": lever}, "maximize": "scale", "trials": 20}
    return lambda **more: {"from": source, "branch": BRANCH, "optimize": search | more}


@pytest.mark.filterwarnings("ignore:.*never pass")
@pytest.mark.parametrize(
    "limit", ["max(beds_current) <= 100", "first(beds_current > capacity) >= never"]
)
def test_a_search_finds_what_a_sweep_does_from_the_branch_on(spec, limit, tmp_path):
    found = hf.optimize(spec(subject_to=limit), out=None, workers=0, progress=False)
    best = found["estimate"].item()
    axis = {"scale": {"set": "modulation.scale", "values": [best, best + 0.25]}}
    swept = spec() | {"optimize": None, "sweep": axis}
    beds = hf.run(swept, tmp_path, workers=0, progress=False)["beds_current_mean"].values
    assert beds[0, BRANCH:].max() <= 100 < min(beds[1, BRANCH:].max(), beds[0].max())
    assert found.attrs["verdict"].endswith(f"The measures cover day {BRANCH} to day {END}.")


def test_trials_of_the_whole_course_are_kept_apart_from_those_of_the_branch(spec):
    def journal(limit, **more):
        return _trials_fingerprint(
            problem_of(load(spec(subject_to=limit, **more), None, "results"))
        )

    peak, total = "max(beds_current) <= 100", "last(beds) <= 100"
    assert journal(peak) != journal(peak, first_day=0) == journal(peak, first_day=-5)
    assert journal(total) == journal(total, first_day=0)
