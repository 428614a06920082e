"""Runs from a branch in a small town, against whole runs that pass through the same count."""

import json

import pytest
import xarray as xr

import hawkesflow as hf
from hawkesflow.engines.simulators.simulator import simulate

pytestmark = pytest.mark.usefixtures("quiet")

TOWN = {
    "immigrants": {"count": 20},
    "kernel": {"type": "gamma", "mean": 5, "sd": 2, "r0": 3},
    "population": 3000,
}
AGES = {"young": {"population": {"size": 1000}}, "old": {"population": {"size": 2000}}}
BRANCH, END, RUNS = 21, 80, 300


@pytest.mark.parametrize("engine", ["exact", "cohort"])
def test_every_run_has_as_many_imports_in_a_given_past_and_a_poisson_number_after_it(engine):
    groups = {
        name: each | {"immigrants": {"rate": rate}}
        for (name, each), rate in zip(AGES.items(), (4, 10.5), strict=True)
    }
    first = {"count": 30, "poisson": True}
    model = TOWN | {"population": None, "groups": groups, "modulation": 0, "immigrants": first}
    options = {"replicates": range(RUNS), "seed": 1, "engine": engine, "given_until": 10.0}
    found = simulate(hf.Model(**model), 0, [5, 10, 20], **options).values["infected_by_group"]
    assert (found[..., 1] == [10 + 40, 20 + 105]).all()
    halfway, later = found[:, 1, 0], found[:, 1, 2] - found[:, 1, 1]
    assert abs(halfway.mean() - (20 + 52.5)) < 4 * halfway.std() / RUNS**0.5
    assert abs(later.mean() - 105) < 4 * (105 / RUNS) ** 0.5
    assert abs(later.var() / 105 - 1) < 4 * (2 / RUNS) ** 0.5


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("engine", ["exact", "cohort"])
def test_a_branch_has_the_spread_of_whole_runs_through_the_same_count(engine, tmp_path):
    attrs = {"model": hf.Model(**TOWN).model_dump_json(), "hawkesflow_format": 1, "last_day": END}
    attrs["time"] = json.dumps({"start": 0, "end": END})
    xr.Dataset(attrs=attrs).to_zarr(tmp_path / "fit.zarr")
    spec = {"from": tmp_path / "fit.zarr", "branch": BRANCH, "time": {"days": [BRANCH, END]}}
    spec["simulate"] = {"replicates": RUNS, "engine": engine}
    store = hf.run(spec, tmp_path, workers=0, progress=False)
    count, branched = store["infected"].values[0, 0], store["infected"].values[:, 1]
    whole = hf.simulate(TOWN, 0, END, 4 * RUNS, 2, "exact", days=[BRANCH, END], progress=False)
    through, final = whole["infected"].values.T
    final = final[abs(through - count) < 100]
    print(count, final.size, final.mean(), final.std(), branched.mean(), branched.std())
    error = (1 / RUNS + 1 / final.size) ** 0.5
    assert count > 1000
    assert abs(branched.std() / final.std() - 1) < 4 * error / 2**0.5
    assert abs(branched.mean() - final.mean()) < 4 * error * final.std()
    assert json.loads(store.attrs["numbers_versions"])[engine] > {"exact": 1, "cohort": 2}[engine]
