from pathlib import Path

import intake
import pytest

from hawkesflow.analysis.experiments import catalog_text
from hawkesflow.store.catalog import entries
from hawkesflow.sweep.examples import example_paths

CATALOG = Path(__file__).parents[2] / "catalogs" / "experiments.yaml"


def test_the_catalog_has_every_experiment_as_it_is_now():
    mend = "run: python -m hawkesflow.analysis.experiments > catalogs/experiments.yaml"
    assert CATALOG.read_text(encoding="utf-8") == catalog_text(), mend
    specs = {Path(entry.provenance["spec"]).stem for entry in entries(CATALOG)}
    assert specs == set(example_paths())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hawkesflow.errors.HawkesflowWarning")
def test_an_entry_runs_with_its_fit_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    entry = intake.open_catalog(CATALOG)["synthetic-what-if"]
    first = entry.read(workers=0)
    assert [each.name for each in entries("results")] == ["synthetic-fit", "synthetic-what-if"]
    assert first.infected_mean.notnull().all()
    monkeypatch.delattr("hawkesflow.analysis.experiments.produce")
    assert entry.read().infected_mean.equals(first.infected_mean)
