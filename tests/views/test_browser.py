"""Reports and the explorer under a mouse, a finger and a keyboard, all in one Chromium."""

import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import hawkesflow as hf

pytestmark = pytest.mark.slow
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def report(thresholds, tmp_path_factory):
    return thresholds.hawkes.report(tmp_path_factory.mktemp("a") / "a.html", capacity=30).as_uri()


def section_of(tab, heading):
    return tab.locator("section", has=tab.get_by_role("heading", name=heading, exact=True))


def read(part):
    """The heading of the readout, and each of its rows."""
    return part.locator(".chart-readout:visible > *").all_inner_texts()


def assert_beds_are_read(rows, thresholds, day, delay=0):
    for row, threshold in zip(rows[1:4], (50, 100, 200), strict=True):
        name, _, values = row.partition(": ")
        runs = thresholds.icu_current.sel(threshold=threshold, delay=delay, day=day).values
        expected = [runs.mean(), *np.quantile(runs, [0.05, 0.95])]
        assert name == f"threshold = {threshold}"
        assert_allclose(list(map(float, re.findall(r"[\d.]+", values))), expected, rtol=1e-3)


def test_keys_choose_a_scenario_and_read_its_curves_and_rules(report, page, thresholds):
    page.goto(report)
    beds = section_of(page, "Beds and other levels")
    beds.get_by_label("Compare").select_option(label="threshold, at delay = 7")
    expect(beds.locator("[data-choice]:visible p")).to_contain_text("at delay = 7")
    chances = thresholds.hawkes.chance_above("max(icu_current)", 30, where="delay=7").chance
    cells = beds.locator("tbody tr:visible td:nth-child(5)").all_inner_texts()
    assert cells == [f"{each:.0%}" for each in chances.values.ravel()]

    beds.locator(".drawn:visible .chart-legend button").last.focus()
    for key in ["Tab", "Home", *["PageDown"] * 8, "ArrowRight", "ArrowRight", "ArrowLeft"]:
        page.keyboard.press(key)
    rows = read(beds)
    assert re.fullmatch("Tue,? 5 Mar 2030", rows[0])
    assert_beds_are_read(rows, thresholds, 57, delay=7)
    days = thresholds.lockdown_days.sel(threshold=50, delay=7).mean("replicate").diff("day")
    (rule,) = (row for row in rows if "in force" in row and "(threshold = 50)" in row)
    fifths = np.round(5 * days.values)
    assert f"in about {20 * fifths[57]:.0f}% of the runs" in rule
    ends = [pd.Timestamp(each) for each in re.findall(r"\d+ \w+ 2030", rule)]
    start, end = ((each - pd.Timestamp("2030-01-07")).days for each in ends)
    assert fifths[start - 1] != fifths[57] != fifths[end] and {*fifths[start:end]} == {fifths[57]}
    page.keyboard.press("Escape")
    assert (read(beds), page.errors) == ([], [])


def test_a_finger_reads_curves_and_maps(report, phone, thresholds):
    phone.goto(report)
    beds = section_of(phone, "Beds and other levels")
    area, days = beds.locator(".drawn .chart-area"), []
    for x in (200, 300):
        area.tap(position={"x": x, "y": 120})
        rows = read(beds)
        days.append((pd.Timestamp(rows[0]) - pd.Timestamp("2030-01-07")).days)
        assert_beds_are_read(rows, thresholds, days[-1])
    assert 30 < days[0] < 80 < days[1] < 115
    grid = section_of(phone, "Across scenarios")
    grid.locator(".drawn .chart-area").tap(position={"x": 340, "y": 20})
    place, value = read(grid)
    expect(grid.locator(".chart-readout")).to_be_in_viewport(ratio=0.9)
    assert place == "threshold: 200; delay: 7"
    mean = thresholds.infected.sel(threshold=200, delay=7, day=120).values.mean()
    assert float(value.split(": ")[1].replace(",", "")) == pytest.approx(mean, rel=1e-3)
    assert (phone.evaluate("document.documentElement.scrollWidth"), phone.errors) == (390, [])


def test_keys_read_the_rows_of_groups(town, page, tmp_path):
    page.goto(town.hawkes.report(tmp_path / "a.html", where="doses=0").as_uri())
    groups = section_of(page, "By group")
    for group, size in (("young", 400), ("old", 600)):
        groups.locator(".drawn .chart-area").press("ArrowDown")
        name, value = read(groups)
        rate = town.infected_by_group.sel(doses=0, day=60, group=group).values.mean() / size
        assert (name, float(value.split()[0])) == (group, pytest.approx(rate, rel=1e-3))


def test_a_phone_meets_the_table_of_regions_before_their_charts(backtest, phone, tmp_path):
    phone.goto(hf.open(backtest).hawkes.report(tmp_path / "a.html").as_uri())
    first = phone.locator("section").first
    expect(first.get_by_role("cell", name="South")).to_be_visible()
    assert not first.locator(".plots").count()


@pytest.fixture(scope="module")
def server(chromium, sweep, fitted, thresholds, results):
    command = [sys.executable, "-m", "hawkesflow", "explore", str(results), "--no-browser"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as app:
        app.address = app.stdout.readline().strip()
        yield app
        app.send_signal(signal.SIGINT)
        assert "Traceback" not in app.communicate(timeout=60)[1]


def test_a_visitor_chooses_compares_and_downloads(server, page, sweep, colour_share):
    address = server.address
    listening = psutil.Process(server.pid).net_connections()
    assert {each.laddr.ip for each in listening if each.status == "LISTEN"} == {"127.0.0.1"}
    page.goto(address)
    page.get_by_label("Store").select_option("synthetic-fit")
    expect(page.get_by_role("columnheader", name="Estimate")).to_be_visible()
    page.get_by_label("Store").select_option("small")
    expect(page.locator(".lead")).to_have_text(sweep.attrs["description"])
    figures = page.locator(".bk-Figure")
    expect(page.get_by_role("columnheader", name="R < 1")).to_be_visible()
    before = figures.screenshot()
    assert colour_share(before) > 2e-4

    page.get_by_label("Show").select_option(label="Daily infections")
    page.get_by_text("Compare with a baseline").click()
    expect(figures).to_have_count(2)
    expect(page.get_by_role("columnheader", name="Infected / baseline")).to_be_visible()
    assert figures.first.screenshot() != before

    with page.expect_download() as download:
        page.get_by_role("button", name="Download what is plotted").press("Enter")
    table = pd.read_csv(download.value.path()).dropna(subset="baseline")
    compared = sweep.hawkes.compare("daily_infected", "delta=0", where={"testing": "=1+1"})
    assert_allclose(table.value, compared.ratio.to_series().dropna())
    assert set(table.testing) == {"'=1+1"}
    assert (page.title(), page.locator("img").count(), page.errors) == (
        "hawkesflow explorer",
        0,
        [],
    )
    assert all(url.startswith((address, "data:", "blob:")) for url in page.requests_made)


def test_the_explorer_fits_a_phone_keeps_its_view_and_tells_of_its_end(server, phone, thresholds):
    """It stops the server, and so comes last."""
    phone.goto(f"{server.address}?store=thresholds&show=icu_current")
    expect(phone.locator(".drawn")).to_be_visible()
    phone.get_by_label("Day", exact=True).select_option(label="5 Mar 2030")
    expect(phone).to_have_url(re.compile("day=57"))
    phone.reload()
    expect(phone.locator(".findings")).to_contain_text("by 5 March 2030")
    phone.locator(".drawn .chart-area").tap(position={"x": 200, "y": 120})
    rows = read(phone)
    assert_beds_are_read(
        rows, thresholds, (pd.Timestamp(rows[0]) - pd.Timestamp("2030-01-07")).days
    )
    sizes = phone.evaluate("[innerWidth, document.documentElement.scrollWidth]")
    assert (sizes, phone.errors) == ([390, 390], [])
    phone.go_back()
    expect(phone.locator(".findings")).to_contain_text("by 7 May 2030")
    server.send_signal(signal.SIGINT)
    expect(phone.get_by_role("alert")).to_contain_text("its controls cannot work")
