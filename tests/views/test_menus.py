"""Every choice of every menu, in each kind of report and in the explorer, against `query`."""

import itertools
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import hawkesflow as hf
from fixtures.figures import Claim, EstimateJudge, SweepJudge, claims_in, findings_in, texts
from fixtures.stores import move
from hawkesflow.spec.examples import example_paths
from hawkesflow.store.variables.kinds import KINDS, kind_of
from hawkesflow.views import kinds
from hawkesflow.views.explorer.app import Explorer

pytestmark = pytest.mark.filterwarnings("ignore::hawkesflow.errors.HawkesflowWarning")

# By kind: fixtures, or released stores, which cost nothing to make. A new kind needs an entry.
STORES = {
    "sweep": ["thresholds", "1.1.0/groups", "1.1.0/groups-summary", "1.1.0/branch-fit"],
    "fit": ["1.1.0/fit"],
    "inversion": ["1.0.0/inversion"],
    "rt": ["1.1.0/rt"],
    "forecast": ["with_beds", "1.1.0/forecast", "1.1.0/regions", "1.1.0/backtest"],
    "outbreak": ["line_list"],
    "optimization": ["1.1.0/search"],
}
CASES = [(kind, name) for kind, names in STORES.items() for name in names]
NO_FIGURES = ("Spec", "Provenance")
CAPACITY, MOST_DAYS = 30, 4


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for version in ("1.0.0", "1.1.0"):
        archive = Path(__file__).parents[1] / "promises" / f"stores-{version}.zip"
        shutil.unpack_archive(archive, folder / version)
    return folder


@pytest.fixture(scope="module")
def with_beds(released, results):
    """A forecast of this version, which has all that released ones lack."""
    spec = yaml.safe_load((released / "1.1.0/forecast.yaml").read_text())
    spec["model"]["outcomes"]["admissions"]["capacity"] = 150
    spec |= {"name": "with_beds", "forecast": {"weeks": 2, "cuts": [0.3]}}
    (path := released / "1.1.0/with_beds.yaml").write_text(yaml.safe_dump(spec))
    return hf.forecast(path, out=results, workers=0, progress=False)


@pytest.fixture(scope="module")
def line_list(results):
    example = example_paths()["synthetic_cases"].with_suffix(".csv")
    columns = {"date": "onset", "id": "id", "infector": "source", "imported": "abroad"}
    return hf.outbreak(example, **columns, out=results, name="line_list")


@pytest.fixture
def store(request, results, kind, name):
    version, _, name = name.rpartition("/")
    folder = request.getfixturevalue("released") / version / "results" if version else results
    if not version:
        request.getfixturevalue(name)
    path = folder / f"{name}.zarr"
    assert kind_of(hf.open(path)).name == kind
    return path


def judge_of(dataset):
    return (EstimateJudge if kinds.has_evidence(dataset) else SweepJudge)(dataset.load())


def about(claim):
    """What a judge needs to know of a text, besides its words."""
    is_scored = re.search("interval score|intervals held", f"{claim.context} {claim.text}")
    return {"backtest": True} if is_scored else {}


def hold_report(page, judge):
    findings = findings_in(page)
    lead = " ".join(findings)
    for sentence in map(Claim, findings):
        judge.hold(sentence, lead, **about(sentence))
    for section in re.findall("<section .*?</section>", page, re.DOTALL):
        if texts("<h2>(.*?)</h2>", section)[0] in NO_FIGURES:
            continue
        selects = re.findall("<select.*?</select>", section, re.DOTALL)
        menus = [texts("<option.*?>(.*?)</option>", each) for each in selects]
        plots = json.loads("".join(re.findall('json">(.*?)</script>', section)) or "{}")
        pattern = r'<div data-choice="(.*?)".*?>(.*?)</table>'
        own = dict(re.findall(pattern, section, re.DOTALL))
        for claim in claims_in(re.sub(pattern, "", section, flags=re.DOTALL)):
            # A table has no leave to rely on the lead for its scenario.
            judge.hold(claim, **about(claim))
        for choice in itertools.product(*map(enumerate, menus)) if own else ():
            key, labels = ",".join(str(at) for at, _ in choice), [label for _, label in choice]
            assert (key in own) == (key in plots)
            for claim in claims_in(own.get(key, "")):
                judge.hold(claim)
                for axis, values in getattr(judge, "named", lambda _: {})(" ".join(labels)).items():
                    assert judge.named(claim.context or claim.text)[axis] == values


def test_every_kind_of_result_has_a_store_here():
    assert {*STORES} >= {*KINDS, *kinds._VIEWS}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "name"), CASES)
def test_a_reports_figures_are_those_of_query(store, tmp_path, kind, name):
    dataset = hf.open(store)
    has_beds = kind == "sweep" and any("_current" in each for each in dataset)
    page = dataset.hawkes.report(tmp_path / "a.html", capacity=CAPACITY if has_beds else None)
    hold_report(page.read_text(), judge := judge_of(dataset))
    assert judge.checked >= 5


@pytest.mark.slow
def test_a_table_of_another_scenario_or_of_none_is_caught(thresholds, tmp_path):
    page = thresholds.hawkes.report(tmp_path / "a.html", capacity=CAPACITY).read_text()
    (beds,) = re.findall(r"<section [^<]*<h2>Beds.*?</section>", page, re.DOTALL)
    judge = judge_of(thresholds)
    for wrong, message in ((", at delay = 7", "query has no"), ("", "which delay")):
        with pytest.raises(AssertionError, match=message):
            hold_report(re.sub(r", at delay = \d", wrong, beds), judge)


def hold_explorer(explorer, judge):
    view, heading = explorer.view(), explorer.heading.object
    dataset, chosen = view.selection.dataset, view.selection.chosen
    held = {axis: dataset[axis].values[at[0]] for axis, at in chosen.items() if at.size == 1}
    state = {"held": held, "baseline": view.baseline or {}, "day": view.day}
    assert len(explorer.plots) or 'class="caution"' in heading, "nothing is drawn or said"
    findings = findings_in(heading)
    for sentence in map(Claim, findings):
        judge.hold(sentence, " ".join(findings), **state, **about(sentence))
    parts = re.findall("<section>.*?</section>", heading + explorer.table.object, re.DOTALL)
    for at, part in enumerate(parts):
        is_plotted = view.is_curve and at == 0 and len(parts) > 1
        plotted = {"shown": view.shown} if is_plotted else {}
        for claim in claims_in(part):
            judge.hold(claim, **state, **plotted, **about(claim))


def choices_of(explorer, widget):
    if widget is explorer.capacity:
        return [CAPACITY]
    if isinstance(widget.value, list):
        return [[each] for each in widget.values] + [widget.values]
    # Days differ in nothing but their place, so a few stand for them all.
    most = MOST_DAYS if widget is explorer.day else len(widget.values)
    return [widget.values[int(at)] for at in np.linspace(0, len(widget.values) - 1, most)]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "name"), [each for each in CASES if "summary" not in each[1]])
def test_the_explorers_figures_are_those_of_query(store, kind, name):
    """Each widget goes through its choices, and stays on the one that it did not open on."""
    explorer, judge = Explorer({"a": str(store)}), judge_of(hf.open(store))
    hold_explorer(explorer, judge)
    for setting in explorer.settings.values():
        widget, first = setting.widget, setting.widget.value
        for value in dict.fromkeys(map(json.dumps, choices_of(explorer, widget))):
            before = (
                explorer.heading.object,
                explorer.table.object,
                [p.plot for p in explorer.plots],
            )
            if (value := json.loads(value)) == widget.value or not widget.visible:
                continue
            move(widget, value)
            after = explorer.heading.object, explorer.table.object, [p.plot for p in explorer.plots]
            assert after != before or "has none" in widget.label, f"{widget.label} does nothing"
            hold_explorer(explorer, judge)
        if widget is explorer.shown:
            levels = [each for each in widget.values if each.endswith("_current")]
            move(widget, next(iter(levels), first))
        elif widget is explorer.by:
            move(widget, first)
    assert judge.checked >= 5
