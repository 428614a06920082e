import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import hawkesflow as hf
from fixtures.wards import gamma
from hawkesflow.query.capacity import declared_capacity
from hawkesflow.sweep.engine_calls import _salt

STEP = {"type": "piecewise", "interpolation": "step", "points": [[0, 10], [2, 20]]}


def model(common=None, **own):
    beds = {"probability": 0.1, "stay": 3, "capacity": common}
    groups = {
        name: {"population": 1000}
        | ({"outcomes": {"beds": {"capacity": own[name]}}} if name in own else {})
        for name in "AB"
    }
    return {
        "immigrants": {"count": 5},
        "kernel": gamma(5, 2),
        "groups": groups,
        "outcomes": {"beds": beds},
    }


@pytest.mark.parametrize(
    ("given", "whole", "by_group"),
    [
        (model(), None, None),
        (model(STEP), [10, 10, 20], None),
        (model(A=1, B=STEP), [11, 11, 21], [1, 20]),
        (model(5, B=1), [6] * 3, [5, 1]),
        (model(5, A=2, B=1), [5] * 3, [2, 1]),
        (model(B=1), None, [np.nan, 1]),
    ],
)
def test_a_capacity_is_the_wholes_or_each_groups(given, whole, by_group):
    attrs = {"model": hf.Model.model_validate(given).model_dump_json()}
    dataset = xr.Dataset(coords={"day": [0, 1, 2], "group": ["A", "B"]}, attrs=attrs)
    total, each = (declared_capacity(dataset, f"beds_current_mean{x}") for x in ("", "_by_group"))
    assert (None if total is None else total.values.tolist()) == whole
    assert_array_equal(each if each is None else each.sel(day=2), by_group)
    assert declared_capacity(dataset, "beds_mean") is None


def test_another_capacity_computes_nothing_again_and_is_recorded(tmp_path):
    spec, here = {"name": "city", "time": {"end": 5}}, {"workers": 0, "progress": False}
    before = hf.run(spec | {"model": model()}, out=tmp_path, **here).attrs["fingerprint"]
    chunks = {f: f.stat().st_mtime_ns for f in tmp_path.glob("city.zarr/beds_current_mean/c*")}
    after = hf.run(spec | {"model": model(7, B=2)}, out=tmp_path, **here)
    assert after.attrs["fingerprint"] == before
    assert chunks and all(f.stat().st_mtime_ns == time for f, time in chunks.items())
    assert (declared_capacity(after, "beds_current_mean") == 9).all()


def test_a_capacity_leaves_the_random_numbers_of_a_rule_on_beds_alone():
    rules = {"rules": {"stop": {"watch": "beds_current", "above": 5, "scale": {"modulation": 0.5}}}}
    salts = {_salt(hf.Model.model_validate(each | rules)) for each in (model(), model(7, B=2))}
    assert len(salts) == 1
