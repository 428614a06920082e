"""The commands that read data: data, rt, fit and invert."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

import hawkesflow as hf
from hawkesflow.cli.main import main

EXPERIMENTS = Path(__file__).parents[2] / "experiments"
SYNTHETIC = str(EXPERIMENTS / "synthetic_outbreak.csv")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return main(list(map(str, arguments))), *capsys.readouterr()

    return run


def test_data_prints_dates_and_counts_and_leaves_the_unknown_empty(run):
    rows = [f"{day}/03/2020;{area};{day * day}" for day in (11, 12, 13, 15) for area in "ABC"]
    Path("a.csv").write_text("\n".join(["Jour;Zone;Total", *rows]))
    regions = ["--where", "zone=a", "--where", "zone=B", "--sum"]
    code, out, err = run("data", "a.csv", "--column", "total", "--cumulative", *regions)
    assert code == 0
    assert out.split() == [
        "date,count",
        *(f"2020-03-{each}" for each in ("11,", "12,46", "13,50", "14,", "15,")),
    ]
    assert err.startswith("warning: a.csv, Total: no value for 2020-03-14")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["data", "none.csv"], "no such file"),
        (["data", SYNTHETIC], "--column"),
        (["data", SYNTHETIC, "--where", "x"], "COLUMN=VALUE"),
        (["data", SYNTHETIC, "--column", "cases", "--from", "May"], "as 2020-03-31"),
        (["rt", SYNTHETIC, "--column", "cases"], "by mean and sd"),
        (["fit", EXPERIMENTS / "synthetic_model.yaml"], "fit is missing"),
        (["fit", EXPERIMENTS / "italy_first_wave_fit.yaml", "--data", SYNTHETIC], "no column"),
        (["invert", EXPERIMENTS / "synthetic_fit.yaml"], "invert is missing"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, arguments, message):
    code, out, err = run(*arguments)
    assert (code, out, list(Path().iterdir())) == (2, "", [])
    assert message in err


def test_rt_prints_a_row_a_day_and_stores_the_same(run):
    options = ["--column", "cases", "--method", "cori", "--mean", 11.6, "--sd", 8.8]
    code, out, _ = run("rt", SYNTHETIC, *options, "--out", "results")
    printed, stored = pd.read_csv(io.StringIO(out)), hf.open("results/rt.zarr")
    assert (code, stored.kind) == (0, "rt")
    assert list(printed) == ["date", "rt", "rt_sd", "rt_low", "rt_high", "flags"]
    assert printed["rt"][40] == pytest.approx(float(stored["rt"][40]))
    assert printed["rt"][40] > 1 > printed["rt"][100]


def test_the_offline_examples_run_from_their_copies(run):
    assert run("examples", "synthetic_fit")[0] == run("examples", "synthetic_inversion")[0] == 0
    code, out, err = run("fit", "synthetic_fit.yaml", "--set", "fit.draws=20")
    assert code == 0
    assert out.split()[:6] == ["parameter", "path", "estimate", "5%", "95%", "flags"]
    assert "Add an anchor" in err
    stored = json.loads(run("query", "results/synthetic-fit.zarr", "--format", "json")[1])[0]
    ends = [float(cell) for cell in out.splitlines()[1].split()[3:5]]
    assert ends == pytest.approx([stored["q5"], stored["q95"]], rel=1e-5)
    code, out, _ = run("invert", "synthetic_inversion.yaml", "--format", "json")
    assert code == 0
    assert [json.loads(out)[i]["flags"] for i in (10, 60, -1)] == ["warm_up", "", "incomplete"]
    catalog = Path("results/catalog.yaml").read_text()
    assert "synthetic-fit" in catalog
    assert "synthetic-inversion" in catalog
