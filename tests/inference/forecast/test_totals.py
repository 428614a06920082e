import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkesflow as hf
from fixtures.forecasts import GROWTH, forecast, regions
from hawkesflow.cli.main import main
from hawkesflow.query.forecasts import outlook, tables
from hawkesflow.store.stacks import errors_of, result_of

pytestmark = pytest.mark.usefixtures("quiet")
OPTIONS = {"by": "region", "total": True, "weeks": 2, "workers": 0}
TABLE = regions(49)
WHOLE = TABLE.groupby("date")["n"].sum().to_numpy()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    out = tmp_path_factory.mktemp("total")
    forecast(TABLE, as_of=34, out=out, **OPTIONS)
    return out / "forecast.zarr"


def test_the_totals_draws_and_counts_are_the_sums_of_the_groups(store):
    found = hf.open(store).load()
    total, parts = found.sel(group="total"), found.sel(group=list(GROWTH))
    for name in ("infections_draws", "cases_weekly_draws", "cases_weekly_observed"):
        assert_allclose(total[name], parts[name].sum("group"))
    assert_array_equal(total["cases_observed"].dropna("day"), WHOLE[:35])
    came = WHOLE[35:].reshape(2, 7).sum(axis=1)
    assert_allclose(total["cases_weekly_unchanged"].sel(quantile=0.5), came, rtol=0.08)


def test_adding_the_total_changes_no_group(store):
    alone = forecast(TABLE, as_of=34, **OPTIONS | {"total": False})
    assert_array_equal(alone["cases_weekly"], hf.open(store)["cases_weekly"][:3])


@pytest.mark.slow
@pytest.mark.parametrize(("shared", "least", "most"), [(False, 0.3, 0.65), (True, 0.85, 1.05)])
def test_groups_errors_add_up_as_far_as_they_have_changed_together(shared, least, most):
    """The total's width over the sum of six widths is 0.41 if they err apart, and 1 if as one."""
    rng, days = np.random.default_rng(0), np.arange(140)
    walks = rng.normal(0, 0.01, (1 if shared else 6, 140)).cumsum(axis=1).cumsum(axis=1)
    walks -= walks[:, -1:] * days / days[-1]
    counts = rng.poisson(2000 * np.exp(np.broadcast_to(walks / 2, (6, 140))))
    table = pd.concat(
        pd.DataFrame({"day": days, "region": f"r{i}", "n": counts[i]}) for i in range(6)
    )
    weeks = forecast(table, **OPTIONS)["cases_weekly_unchanged"].sel(horizon=2)
    widths = weeks.sel(quantile=0.9) - weeks.sel(quantile=0.1)
    assert least < widths[-1] / widths[:-1].sum() < most


def test_a_group_that_ends_sooner_is_projected_to_the_others_end():
    table = TABLE[(TABLE["region"] != "North") | (TABLE["date"] <= "2021-04-01")]
    total = result_of(forecast(table[table["date"] <= "2021-04-04"], **OPTIONS), "total")
    assert (total.attrs["last_seen"], total.attrs["last_day"]) == (31, 34)
    assert total["cases_observed"].count() == 32
    came = WHOLE[35:].reshape(2, 7).sum(axis=1)
    assert_allclose(total["cases_weekly_unchanged"].sel(quantile=0.5), came, rtol=0.1)
    assert "the data of North end before" in total.attrs["warnings"][0]


def test_there_is_no_total_without_a_group_that_failed():
    table = regions(21).assign(n=lambda rows: rows["n"].where(rows["region"] != "Isles", -1))
    assert "total: it would be too low without Isles" in errors_of(forecast(table, **OPTIONS))[-1]


def test_the_total_is_not_scored_or_ranked_with_its_parts(store, tmp_path):
    assert list(hf.score(store)["forecasts"]) == [3, 3]
    assert "total" in hf.score(store, "group")["group"].values
    assert main(["report", str(store), "-o", str(tmp_path / "a.html")]) == 0
    text = (tmp_path / "a.html").read_text()
    assert "of 3 groups" in text and "In total, expect" in text


def test_the_table_has_every_series_and_the_total_has_the_beds_of_all():
    table = regions(28).query("region != 'Isles'").assign(beds=lambda rows: rows["n"] // 10)
    found = forecast(table, beds="beds", capacity=["North=70", "South=20"], cuts=[0.5], **OPTIONS)
    cut = found["infections_draws_cut"].sel(cut=0.5)
    assert_allclose(cut.sel(group="total"), cut.sel(group=["North", "South"]).sum("group"))
    assert (found["beds_capacity"].sel(group="total").dropna("day") == 90).all()
    rows = [[cell.strip() for cell in row] for row in tables.groups_rows(outlook.latest(found))[1]]
    last = table.tail(1)["beds"].item(), table.groupby("date")["beds"].sum().iloc[-1]
    assert [row[:2] for row in rows[-2:]] == [["total", "cases"], ["total", "beds_current"]]
    assert (int(rows[3][5]), int(rows[5][5])) == last


def test_what_a_total_cannot_do_is_named(store):
    with pytest.raises(hf.InputError, match="Name their column with --by"):
        forecast(TABLE.query("region == 'North'"), total=True)
    with pytest.raises(hf.InputError, match="have a group 'Total' already"):
        forecast(TABLE.replace("Isles", "Total"), **OPTIONS)
    with pytest.raises(hf.InputError, match="Choose one of them"):
        hf.run({"name": "a", "from": {"path": str(store), "group": "total"}}, store.parent)
