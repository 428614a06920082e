"""Whatever a spec asks for, its store has a report, a table, an explorer page and exports."""

import pytest

import hawkesflow as hf
from hawkesflow.analysis.explorer.app import Explorer
from hawkesflow.analysis.headline import headline
from hawkesflow.analysis.reading import Selection

MODEL = {"immigrants": {"count": 20}, "kernel": {"type": "gamma", "mean": 5, "sd": 2, "r0": 1.3}}
MU = {"mu": {"set": "modulation.value", "values": [0.5, 4]}}
KERNELS = {name: {"type": name, "mean": 5} for name in ("delta", "uniform")}
LOG = {"start": 1, "stop": 1e4, "num": 12, "log": True}
SPECS = {
    "one run": {"simulate": {"replicates": 1}},
    "one value": {"time": {"days": [20]}},
    "one day": {"time": {"days": [5]}, "sweep": MU, "simulate": {"replicates": 5}},
    "summaries": {"sweep": MU, "simulate": {"replicates": 9, "summary": True}, "solve": []},
    "only R": {"sweep": MU, "solve": ["reproduction"]},
    "only quantiles": {"solve": ["distribution"]},
    "capped": {"time": {"end": 400, "every": 20}, "sweep": MU, "solve": ["mean"]},
    "nobody": {"model": MODEL | {"immigrants": {"count": 0}}, "simulate": {"replicates": 3}},
    "labels": {
        "sweep": {
            "shape": {"set": "kernel", "values": KERNELS},
            "poisson": {"set": "immigrants.poisson", "values": [True, False]},
        },
        "simulate": {"replicates": 5, "keep": ["active"]},
        "solve": [],
    },
    "log axis": {
        "time": {"days": [10]},
        "sweep": {"count": {"set": "immigrants.count", "range": LOG}} | MU,
    },
}
QUICK = ("one value", "only quantiles")


@pytest.mark.filterwarnings("ignore::hawkesflow.errors.HawkesflowWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in SPECS]
)
def test_every_way_of_looking_works(tmp_path, name):
    spec = {"name": "any", "time": {"end": 10}, "model": MODEL} | SPECS[name]
    store = hf.run(spec, tmp_path, workers=0, progress=False)
    _, table, keys = headline(Selection.of(store))
    assert len(table) >= store.status.size and table.iloc[:, keys:].notna().any(axis=None)
    assert "<h2>Kernel</h2>" in store.hawkes.report(tmp_path / "a.html").read_text()
    assert len(Explorer({"any": str(tmp_path / "any.zarr")}).plots) == 1
    for suffix in ("csv", "nc", "zip", "parquet"):
        store.hawkes.export(tmp_path / f"a.{suffix}")
    assert hf.open(tmp_path / "a.zip").equals(store)
