import numpy as np
import pandas as pd
import pytest
import scoringrules

import hawkesflow as hf
from fixtures.hubs import LEVELS, make_hub
from hawkesflow.cli.main import main
from hawkesflow.query.hubs.submission import export_hub

pytestmark = pytest.mark.usefixtures("quiet")
KEYS = ["location", "target_end_date"]


@pytest.fixture
def hub(rounds, tmp_path):
    """`lab-high` is ours doubled, but for one place and one forecast's level."""
    export_hub(rounds, make_hub(tmp_path), "lab-hf")
    for path in export_hub(rounds, make_hub(tmp_path, formats=["parquet"]), "lab-high"):
        table = pd.read_parquet(path).query("location != '72'")
        table = table[1:] if "04-10" in path.name else table
        table.assign(value=2 * table["value"]).to_parquet(path)
    return tmp_path


def quantiles_in(hub):
    files = sorted(hub.glob("model-output/lab-hf/*"))
    table = pd.concat(pd.read_csv(path, dtype={"location": str}) for path in files)
    return table.query("output_type == 'quantile'")


def wis(rows, factor=1):
    each = [
        scoringrules.quantile_score(own["came"], factor * own["value"], level, backend="numpy")
        for level, own in rows.groupby("output_type_id")
    ]
    assert len(each) == len(LEVELS)
    return 2 * np.mean(each)


def test_each_model_is_compared_on_the_weeks_that_both_forecast(rounds, hub):
    came = quantiles_in(hub)[KEYS].drop_duplicates()
    came["came"] = 1000.0 + 100 * np.arange(len(came))
    for as_of, factor in (("2021-05-08", 1), ("2021-05-01", 0.8)):
        (folder := hub / f"target-data/time-series/as_of={as_of}").mkdir(parents=True)
        version = came.assign(observation=factor * came["came"]).drop(columns="came")
        version.rename(columns={"target_end_date": "date"}).to_parquet(folder / "part.parquet")
    with pytest.warns(hf.HawkesflowWarning, match="left out: 1 of lab-high"):
        scores = hf.score(rounds, "model", against=hub).set_index("model")
    rows = quantiles_in(hub).merge(came)
    both = rows.query(
        "location != '72' and not (location == '01' and horizon == 0 "
        "and reference_date == '2021-04-10')"
    )
    assert scores["forecasts"].tolist() == [12, 7]
    assert scores["wis"].tolist() == pytest.approx([wis(rows), wis(both)])
    assert scores["ratio"].tolist() == pytest.approx([1, wis(both) / wis(both, 2)])


def test_without_target_data_the_backtest_knows_what_came(rounds, hub, capsys):
    assert main(["score", str(rounds), "--against", str(hub), "--model", "lab-hf"]) == 0
    out = capsys.readouterr().out
    own = hf.score(hf.open(rounds).sel(quantile=LEVELS))["wis"]
    assert [line.split()[1:5] for line in out.splitlines()[1:3]] == [
        ["lab-hf", str(horizon), "6", f"{own[horizon]:,.1f}"] for horizon in (0, 1)
    ]
    assert "from the backtest's own data" in out


def test_the_oracles_numbers_are_used_and_not_its_categories(rounds, hub):
    cells = quantiles_in(hub)[[*KEYS, "horizon", "target"]].drop_duplicates()
    parts = [cells.assign(output_type=k, oracle_value=v) for k, v in (("quantile", 9), ("pmf", 1))]
    (hub / "target-data").mkdir()
    pd.concat(parts).to_csv(hub / "target-data/oracle-output.csv", index=False)
    (hub / "model-output/lab-high/2021-04-03-lab-high.parquet").write_text("damaged")
    with pytest.warns(hf.HawkesflowWarning) as caught:
        scores = hf.score(rounds, "model", against=hub)
    said = " ".join(str(each.message) for each in caught)
    assert "times the numbers" in said
    assert "a file is left out" in said
    assert scores["wis"][0] == pytest.approx(wis(quantiles_in(hub).assign(came=9)))
