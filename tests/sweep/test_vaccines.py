"""Protection and priority in specs: axes, branches, versions and keys that do nothing."""

import json

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hawkesflow as hf
from fixtures.populations import GAMMA

pytestmark = pytest.mark.usefixtures("quiet")

PLAN = {"doses": 2000, "efficacy": 0.4}
MODEL = {
    "immigrants": {"count": 2000},
    "kernel": GAMMA,
    "groups": {"young": {"population": 6e4}, "old": {"population": 4e4}},
    "outcomes": {"beds": {"probability": 0.1, "delay": 2}},
}
PROTECTED = {"beds": MODEL["outcomes"]["beds"] | {"protection": {"vaccinated": 0.5}}}
AXES = {
    "spared": {"set": "outcomes.beds.protection.vaccinated", "values": [0, 0.8]},
    "first": {"set": "population.vaccination.priority", "values": {"o": ["old"], "y": ["young"]}},
}


def run(folder, **spec):
    return hf.run(
        {"time": {"end": 30}, "solve": ["mean"]} | spec, folder, workers=0, progress=False
    )


def source(folder, model):
    attrs = {"model": hf.Model(**model).model_dump_json(), "warnings": [], "last_day": 20}
    attrs |= {"time": json.dumps({"start": 0, "end": 30}), "hawkesflow_format": 1}
    xr.Dataset(attrs=attrs).to_zarr(folder / "source.zarr", consolidated=False)
    return {"from": folder / "source.zarr", "branch": 10}


def test_a_branch_sweeps_protection_and_priority_from_its_day_on(tmp_path):
    changes = {"population": {"vaccination": PLAN}, "outcomes": PROTECTED}
    found = run(tmp_path, **source(tmp_path, MODEL), model=changes, sweep=AXES)
    doses = {"type": "ramp", "start": 10, "end": 10, "before": 0, "after": 2000}
    changes["population"] = {"vaccination": PLAN | {"doses": doses}}
    wanted = run(tmp_path, name="whole", model=MODEL | changes, sweep=AXES)
    beds = (each.beds_mean_by_group.sel(day=[12, 20, 30]) for each in (found, wanted))
    assert_allclose(*beds, rtol=2e-3)
    old = found.beds_mean_by_group.sel(day=30, group="old")
    assert (old.sel(spared=0.8) / old.sel(spared=0) < [0.9, 1 + 1e-4]).all()


@pytest.mark.parametrize("axis", AXES)
def test_what_the_pasts_doses_did_cannot_change_at_a_branch(tmp_path, axis):
    past = source(tmp_path, MODEL | {"population": {"vaccination": PLAN}, "outcomes": PROTECTED})
    with pytest.raises(hf.InputError, match="what the past's doses did"):
        run(tmp_path, **past, sweep={axis: AXES[axis]})


@pytest.mark.parametrize(
    ("people", "message"),
    [
        (None, "protection is not used: nobody is vaccinated"),
        ({"vaccination": {"doses": 100}}, "protection is not used: with an `efficacy` of 1"),
        ({"vaccination": {"priority": ["old"], "efficacy": 0}}, "priority is not used"),
    ],
)
def test_keys_that_can_do_nothing_are_named(tmp_path, people, message):
    with pytest.warns(hf.HawkesflowWarning) as caught:
        run(tmp_path, model=MODEL | {"population": people, "outcomes": PROTECTED})
    assert any(message in str(each.message) for each in caught)


def test_only_stores_with_vaccination_or_waning_have_newer_exact_runs_than_1_1_0(tmp_path):
    cases = {"none": {}, "some": {"groups.old.population": {"size": 4e4, "vaccination": PLAN}}}
    asked = {"model": MODEL, "time": {"end": 1}, "solve": [], "simulate": {"replicates": 1}}
    plain = json.loads(run(tmp_path, **asked).numbers_versions)
    swept = json.loads(
        run(tmp_path, **asked, name="b", sweep={"a": {"cases": cases}}).numbers_versions
    )
    assert plain["exact"] < swept["exact"] and plain["cohort"] == swept["cohort"]
    asked["model"] = MODEL | {"population": {"waning": 90}}
    waning = json.loads(run(tmp_path, **asked, name="c").numbers_versions)
    assert (waning["exact"], waning["cohort"]) == (swept["exact"], swept["cohort"])
