"""The one page for somebody who is no modeller, as HTML and on paper."""

import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import hawkesflow as hf
from fixtures.figures import findings_in, texts
from fixtures.forecasts import forecast
from fixtures.surges import CAPACITY, surge, with_beds
from hawkesflow.cli.main import main
from hawkesflow.views.brief.doubts import in_plain_words

pytestmark = pytest.mark.filterwarnings("ignore::hawkesflow.errors.HawkesflowWarning")
needs_poppler = pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")


def page_of(dataset, folder, **options):
    page = dataset.hawkes.report(folder / "a.html", brief=True, **options).read_text("utf-8")
    page = page[: page.index("<footer")]
    assert page.count("<table") == page.count('class="plots"') == 1
    return page


def rows_of(page):
    rows = (texts("<td .*?>(.*?)</td>", row) for row in re.findall("(?s)<tr>.*?</tr>", page))
    return {row[0]: row[1:] for row in rows if row}


def words_on_paper(dataset, folder):
    """Each lies within the margins of the only page."""
    path = dataset.hawkes.report(folder / "a.pdf", brief=True)
    boxes = subprocess.check_output(["pdftotext", "-bbox", path, "-"], encoding="utf-8")
    assert boxes.count("<page ") == 1
    ends = [tuple(map(float, each)) for each in re.findall('xMax="(.*?)" yMax="(.*?)"', boxes)]
    assert max(x for x, _ in ends) < 570 and max(y for _, y in ends) < 805
    return " ".join(texts("<word .*?>(.*?)</word>", boxes))


def test_the_answer_is_three_sentences_with_the_stores_figures(cut_store, tmp_path):
    found = hf.open(cut_store)
    first, second, third = findings_in(page := page_of(found, tmp_path))
    chances, least = found["beds_over_capacity_unchanged"], float(found["beds_smallest_cut"])
    early, day, late = (chances.day.values[chances >= share][0] for share in (0.05, 0.5, 0.95))
    assert first == (
        f"If nothing changes, beds in use pass the capacity of {CAPACITY} around day {day:g} "
        f"(range: day {early:g} to day {late:g})."
    )
    assert second.startswith(f"A cut in transmission of {least:.0%} ")
    assert re.search("doubling about every (9|10|11) days", third)
    assert f"{surge()['beds'].iloc[-1]} beds in use" in third
    rows = rows_of(page)
    assert {*rows} == {"No change", "20% cut", "40% cut", f"{least:.0%} cut, just enough"}
    risk = found["beds_over_capacity_cut"].sel(cut=0.4).values[-1]
    assert rows["40% cut"][0] == f"{risk:.0%}"
    assert "20% cut" not in page_of(found, tmp_path, where="cut=0.4")


def test_the_full_report_opens_with_the_cuts(cut_store, tmp_path):
    found = hf.open(cut_store)
    page = found.hawkes.report(tmp_path / "a.html").read_text("utf-8")
    assert f"of {float(found['beds_smallest_cut']):.0%} after" in findings_in(page)[0]
    assert texts("<h2>(.*?)</h2>", page)[:2] == ["With less transmission", "What a cut does"]


@pytest.mark.parametrize(
    ("options", "second", "rows"),
    [({}, "If the trend fades", 4), ({"cuts": "50%"}, "With a cut in transmission of 50%", 2)],
)
def test_cases_alone_have_a_page(tmp_path, options, second, rows):
    found = forecast(surge(), **options)
    sentences = findings_in(page := page_of(found, tmp_path))
    median = found["cases_weekly_unchanged"].sel(quantile=0.5, horizon=4).item()
    assert f"about {float(f'{median:.2g}'):,.0f} cases in the week to day 77" in sentences[0]
    assert sentences[1].startswith(second) and len(rows_of(page)) == rows
    assert ("sooner than it really would" in page) == bool(options)


def test_warnings_are_put_plainly_and_an_unknown_one_is_kept():
    thin = forecast(surge()[:10]).attrs["warnings"]
    endless = forecast(surge(), weeks=20).attrs["warnings"]
    told = in_plain_words({"A": [*thin, "something new.", *endless], "B": endless})
    assert told[0].startswith("The size of the population was not given")
    assert told[1].startswith("In A, there are few data")
    assert told[2:] == ["In A, something new."]


@pytest.mark.slow
@needs_poppler
def test_many_regions_with_long_names_fit_one_page_and_stay_text(tmp_path):
    names = [f"<b>$x^{n}$ & \x1b[1m" + "Llanfair" * 20 + f" {n}" for n in range(14)]
    table = pd.concat([surge(n)[-12:].assign(region=name) for n, name in enumerate(names)])
    capacity = {name: 300 + 50 * n for n, name in enumerate(names)}
    options = {"by": "region", "total": True, "capacity": capacity, "cuts": "30%", "workers": 0}
    found = with_beds(table, weeks=2, **options)
    page, words = page_of(found, tmp_path), words_on_paper(found, tmp_path)
    assert "<b>" not in page and "\x1b" not in page and len(rows_of(page)) == 12
    assert next(iter(rows_of(page))) == "total" and "the full report has 3 more" in words
    assert "<b>$x^0$ &" in words and "there are few data" in words.lower()


@pytest.mark.slow
@needs_poppler
def test_a_what_if_has_a_page_in_the_words_of_cuts(cut_store, tmp_path):
    axes = {"scale": {"set": "modulation.scale", "values": [1, 0.6]}, "draw": {"draws": 5}}
    spec = {"name": "what-if", "from": str(cut_store), "sweep": axes, "solve": ["mean"]}
    swept = hf.run(spec, tmp_path, workers=0, progress=False).load()
    page = page_of(swept, tmp_path)
    assert list(rows_of(page)) == ["No change", "40% less transmission"]
    assert len(findings_in(page)) == 3 and "scale" not in " ".join(findings_in(page))
    peak = swept["beds_current_mean"].sel(scale=0.6).max("day").median().item()
    assert rows_of(page)["40% less transmission"][1] == f"{peak:.0f}"
    assert findings_in(page)[0] in words_on_paper(swept, tmp_path)


@pytest.mark.slow
def test_released_stores_have_a_page_or_a_refusal(tmp_path, capsys):
    shutil.unpack_archive(Path(__file__).parents[1] / "promises/stores-1.1.0.zip", tmp_path)

    def brief(name, suffix):
        store = tmp_path / "results" / f"{name}.zarr"
        return main(["report", str(store), "--brief", "-o", str(tmp_path / f"{name}{suffix}")])

    for name in (
        "forecast",
        "regions",
        "backtest",
        "groups",
        "groups-summary",
        "branch-fit",
        "search",
    ):
        assert brief(name, ".html") == brief(name, ".pdf") == 0, capsys.readouterr().err
    assert (
        "if nothing changes, there" not in (tmp_path / "forecast.html").read_text("utf-8").lower()
    )
    for name in ("fit", "rt"):
        assert brief(name, ".html") == 2
        assert "Leave --brief out" in capsys.readouterr().err
