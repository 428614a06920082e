import datetime
import json

import pytest
from hubdata import connect_hub

import hawkesflow as hf
from hawkesflow.cli.main import main

DATE = {"required": None, "optional": ["2021-04-05"]}
TEXT = {"required": None, "optional": ["North"]}
TASK = {
    "task_ids": {
        "reference_date": DATE,
        "target": TEXT,
        "horizon": {"required": None, "optional": [1, 2]},
        "location": TEXT,
        "target_end_date": DATE,
    },
    "output_type": {
        "quantile": {"output_type_id": {"required": [0.025, 0.5]}, "value": {"type": "double"}}
    },
}


@pytest.mark.parametrize("form", ["rounds", "csv", "parquet"])
def test_hubdata_reads_the_export(backtest, form, tmp_path):
    (tmp_path / "hub-config").mkdir()
    for name, content in (
        ("admin", {"file_format": ["csv", "parquet"]}),
        ("tasks", {"rounds": [{"model_tasks": [TASK]}]}),
    ):
        (tmp_path / f"hub-config/{name}.json").write_text(json.dumps(content))
    folder = tmp_path / "model-output/lab-hf"
    target = [tmp_path, "--hub", "lab-hf"] if form == "rounds" else [folder / f"all.{form}"]
    assert main(["export", str(backtest), "-o", *map(str, target)]) == 0
    table = connect_hub(tmp_path).to_table().to_pandas()
    assert len(table) == 2 * 3 * 2 * 23
    assert table.notna().all(axis=None)
    row = table.set_index(["reference_date", "location", "horizon", "output_type_id"]).loc[
        datetime.date(2021, 4, 5), "South", 2, 0.15
    ]
    stored = hf.open(backtest)["cases_weekly"].sel(
        as_of=35, group="South", horizon=2, quantile=0.15
    )
    assert row.to_dict() == {
        "target": "cases",
        "target_end_date": datetime.date(2021, 4, 19),
        "output_type": "quantile",
        "value": float(stored),
        "model_id": "lab-hf",
    }
    if form == "rounds":
        assert sorted(path.name for path in folder.iterdir())[0] == "2021-04-05-lab-hf.csv"
