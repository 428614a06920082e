import io
import socket

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesflow as hf
from fixtures.stores import move
from hawkesflow.cli.main import main
from hawkesflow.views.explorer.app import Explorer
from hawkesflow.views.explorer.server import stores_in


def opened(results, name, **address):
    return Explorer(stores_in(str(results / f"{name}.zarr")), address)


def downloaded(explorer):
    return pd.read_csv(io.BytesIO(explorer.download.callback().getvalue()))


def test_a_download_has_what_is_plotted_and_names_it(thresholds, results):
    view = {"show": "icu_current", "at.delay": "7", "options": "log,compare"}
    explorer = opened(results, "thresholds", **view, **{"baseline.threshold": "50"})
    table = downloaded(explorer)
    assert explorer.download.filename == "thresholds-icu_current-against-a-baseline.csv"
    assert ({*table["variable"]}, {*table["delay"]}) == ({"icu_current"}, {7})
    assert {*table["baseline"].dropna()} == {"threshold = 50, delay = 0"}
    lines = table[(table["threshold"] == 200) & table["until"].isna() & table["day"].notna()]
    beds, ratios = (lines[lines["baseline"].notna() == is_ratio] for is_ratio in (False, True))
    runs = thresholds.icu_current.sel(threshold=200, delay=7).values
    # The zeros that a log scale cannot show are there too.
    expected = [runs.mean(axis=0), *np.quantile(runs, [0.05, 0.95], axis=0)]
    assert_allclose(beds[["value", "low", "high"]].T, expected, rtol=1e-6)
    base = thresholds.icu_current.sel(threshold=50, delay=0).mean("replicate").values
    days = ratios["day"].astype(int)
    assert_allclose(ratios["value"], expected[0][days] / base[days], rtol=1e-6)


def test_a_capacity_is_scaled_with_the_curves(thresholds, results):
    explorer = opened(results, "thresholds", show="icu_current", capacity="30", options="per")
    table = downloaded(explorer)
    assert table[table["line"] == "Capacity, 60"]["value"].tolist() == [60]
    assert "current icu cases ever pass 30 is" in explorer.heading.object


@pytest.mark.slow
def test_the_address_brings_back_the_view(thresholds, results):
    stores, addresses = stores_in(str(results / "thresholds.zarr")), []
    explorer = Explorer(stores, None, addresses.append)
    explorer.shown.value, explorer.day.value = "cases", 40
    move(explorer.axes["delay"], 1)
    assert addresses[-1] == {"store": "thresholds", "show": "cases", "at.delay": "7", "day": "40"}
    assert "fewer cases by 16 February 2030" in explorer.heading.object
    again = Explorer(stores, addresses[-1])
    assert (again.heading.object, again.table.object) == (
        explorer.heading.object,
        explorer.table.object,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("address", "said"),
    [
        ({"at.doses": "5"}, "asks for at.doses=5"),
        ({"store": "other"}, "asks for the store other"),
        ({"show": "attack rates", "options": "log"}, "has no log scale"),
        ({"show": "attack rates", "options": "compare"}, "cannot be compared"),
        ({"show": "infected_mean", "band": "mean"}, "needs the runs of single scenarios"),
        ({"show": "reproduction_number", "options": "per"}, "is no count of people"),
        ({"show": "reproduction_number", "at.group": "old"}, "for all groups together"),
        ({"show": "admissions_current", "capacity": "0"}, "Give a number above 0"),
        (
            {"show": "admissions_current", "capacity": "9", "by": "group", "options": "per"},
            "populations of different sizes",
        ),
    ],
)
def test_a_setting_that_cannot_show_says_why(town, results, address, said):
    assert said in opened(results, "town", **address).heading.object


def test_all_groups_can_have_a_log_scale_and_their_table_comes_first(backtest):
    explorer = Explorer({"a": str(backtest)}, {"show": "reproduction", "options": "log"})
    (plot,) = explorer.view().plots
    assert [each.frame.log for each in plot.charts] == [True] * 3
    assert "North" in explorer.heading.object.partition("<table")[2]


def test_a_store_that_is_gone_is_a_message_on_the_page(tmp_path):
    assert "There is no store" in Explorer({"gone": str(tmp_path / "gone.zarr")}).heading.object


def test_a_port_in_use_is_bad_input(sweep, results, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["explore", str(results), "--port", str(taken.getsockname()[1])]) == 2
    assert "Choose another" in capsys.readouterr().err


def test_a_page_follows_its_store_when_that_is_replaced(tmp_path):
    model = {"immigrants": {"count": 9}, "kernel": {"type": "delta", "mean": 5}}

    def run(values):
        sweep = {"r": {"set": "kernel.r0", "values": values}}
        spec = {"name": "a", "time": {"end": 9}, "model": model, "sweep": sweep}
        hf.run(spec, tmp_path, workers=0, overwrite=True, progress=False)

    run([1, 2])
    explorer = Explorer({"a": str(tmp_path / "a.zarr")})
    run([3, 4])
    explorer.options.value = ["Log scale"]
    assert {*explorer.view().numbers()["r"]} == {3, 4}
    assert explorer.options.value == ["Log scale"]
