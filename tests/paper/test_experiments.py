from pathlib import Path

import intake
import pytest

from hawkesflow.catalog.entries import entries
from hawkesflow.errors import InputError
from hawkesflow.paper.experiments import Locations, catalog_text, produce, shipped
from hawkesflow.spec.examples import example_paths

CATALOG = Path(__file__).parents[2] / "catalogs" / "experiments.yaml"


def test_the_catalog_has_every_experiment_as_it_is_now():
    mend = "run: python -m hawkesflow.paper.experiments > catalogs/experiments.yaml"
    assert CATALOG.read_text(encoding="utf-8") == catalog_text(), mend
    specs = {Path(entry.provenance["spec"]).stem for entry in entries(CATALOG)}
    own_files = {"italy_regions", "germany_autumn", "germany_two_weeks_earlier"}
    own_files.add("tracing_collapse_inversion")  # It reads what another exports.
    assert specs == set(example_paths()) - own_files


def test_a_local_file_stands_in_for_every_download(tmp_path, monkeypatch):
    monkeypatch.setattr("hawkesflow.data.tables.downloads._download", pytest.fail)
    italian = [
        each
        for each in shipped().values()
        if "italy" in each.name and each.command not in ("run", "optimize")
    ]
    assert len(italian) >= 4
    for each in italian:
        with pytest.raises(InputError, match=r"mine\.csv: there is no such file"):
            produce(each, Locations(tmp_path, data=tmp_path / "mine.csv"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hawkesflow.errors.HawkesflowWarning")
def test_an_entry_runs_with_its_fit_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    entry = intake.open_catalog(CATALOG)["synthetic-what-if"]
    first = entry.read(workers=0)
    assert [each.name for each in entries("results")] == ["synthetic-fit", "synthetic-what-if"]
    assert first.infected_mean.notnull().all()
    monkeypatch.delattr("hawkesflow.paper.experiments.produce")
    assert entry.read().infected_mean.equals(first.infected_mean)
