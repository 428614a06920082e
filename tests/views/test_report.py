import html
import json

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hawkesflow as hf
from hawkesflow.cli.main import main
from hawkesflow.store.variables.registry import VARIABLES


@pytest.fixture(scope="module")
def report(sweep, results, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "small.html"
    assert main(["report", str(results / "small.zarr"), "-o", str(path), "--where", "delta=0"]) == 0
    return path


def headings(path):
    return [html.unescape(part.split("</h2>")[0]) for part in path.read_text().split("<h2>")[1:]]


def test_a_report_holds_the_table_the_spec_and_the_provenance(report, sweep):
    text = report.read_text()
    runs = sweep.infected[1, 0, :, 30].values
    margin = stats.t.ppf(0.975, 19) * runs.std(ddof=1) / 20**0.5
    assert 10 <= margin < 100 and f"{runs.mean():.0f} ± {margin:.0f}" in text
    assert "type: covid19" in text
    assert json.loads(sweep.attrs["versions"])["numba"] in text


@pytest.mark.slow
def test_a_report_draws_offline_and_its_menus_change_the_plots(report, page, sweep, colour_share):
    page.goto(report.as_uri())
    sections = page.locator("section:has(.plots)").all()
    assert len(sections) == 5
    for section in sections:
        assert colour_share(section.locator(".drawn").screenshot()) > 2e-4
    before = sections[0].locator(".drawn").screenshot()
    sections[0].get_by_label("Show").select_option(label="Cumulative infections")
    after = sections[0].locator(".drawn:visible").screenshot()
    assert after != before and colour_share(after) > 2e-4
    # A tooltip is HTML, unlike the rest of a plot, and it holds the line's label.
    sections[0].locator(".drawn:visible .bk-Figure").scroll_into_view_if_needed()
    box = sections[0].locator(".drawn:visible .bk-Figure").bounding_box()
    tips = set()
    # A line answers within two pixels. On these early days it lies in the lower half.
    for y in range(int(box["height"]) // 2, int(box["height"]) - 20, 2):
        page.mouse.move(box["x"] + 120, box["y"] + y)
        tips |= set(page.locator(".bk-tooltip-row-value").all_inner_texts())
    assert any("<img src=x" in tip for tip in tips)
    assert page.locator(".lead").inner_text() == sweep.attrs["description"]
    assert (page.title(), page.locator("img").count(), page.errors) == ("small", 0, [])
    assert [url for url in page.requests_made if not url.startswith("data:")] == [report.as_uri()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("store", "heading"),
    [("sampled", "Sensitivity"), ("fitted", "Against the data"), ("inverted", "Infections")],
)
def test_each_kind_of_store_gets_its_own_plots(request, tmp_path, store, heading):
    dataset = request.getfixturevalue(store)
    path = dataset.hawkes.report(tmp_path / "a.html")
    assert heading in headings(path)
    for warning in dataset.attrs.get("warnings", []):
        assert warning[1:] in html.unescape(path.read_text())


@pytest.mark.filterwarnings("ignore::hawkesflow.errors.HawkesflowWarning")
def test_an_estimate_of_r_has_a_report_and_a_picture(tmp_path, colour_share):
    estimate = hf.estimate_rt(np.arange(100, 130), mean=3, sd=1)
    assert "Transmission and testing" in headings(estimate.hawkes.report(tmp_path / "a.html"))
    assert colour_share(estimate.hawkes.report(tmp_path / "a.png").read_bytes()) > 2e-4


def test_an_unfinished_sensitivity_study_is_reported_as_such(sampled, tmp_path):
    unfinished = sampled[["infected_mean", "status"]].compute()
    unfinished.infected_mean[300:], unfinished.status[300:] = np.nan, 0
    with pytest.warns(hf.HawkesflowWarning):
        text = unfinished.hawkes.report(tmp_path / "a.html").read_text()
    assert "340 are pending" in text and "Skipped: infected_mean has no value" in text


@pytest.mark.slow
def test_the_report_on_a_million_points_is_small(tmp_path):
    axes, shape = ("a", "b", "c"), (100, 100, 100)
    noise = da.random.default_rng(0).random((*shape, 400), chunks=(10, 10, 10, 400))
    names = ("infected_mean", "detected_mean", "reproduction_number", "modulation")
    variables = {name: ((*axes, "day"), noise, VARIABLES[name].attrs()) for name in names}
    variables["status"] = (axes, np.ones(shape, "int8"), VARIABLES["status"].attrs())
    coordinates = {name: np.arange(100) for name in axes} | {"day": np.arange(400)}
    path = xr.Dataset(variables, coordinates).hawkes.report(tmp_path / "a.html")
    assert "Across scenarios" in headings(path)
    assert path.stat().st_size < 10e6


def test_a_long_spec_is_abridged(ensemble, tmp_path):
    ensemble.attrs["spec"] = json.dumps({"name": "a", "matrix": np.eye(300).tolist()})
    text = ensemble.hawkes.report(tmp_path / "a.html").read_text().split("<pre>")[1]
    text = " ".join(text.split())  # YAML wraps its lines.
    assert text.count("... and 270 more") == 31 and "The rest is in the store" in text
