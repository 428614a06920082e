"""The shipped experiments on populations give what their docs say."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import hawkesflow as hf
from hawkesflow.spec.examples import copy_example, example_paths


@pytest.mark.slow
def test_large_outbreaks_of_measles_are_as_likely_as_in_a_branching_process(tmp_path):
    """With a fixed infectious period offspring are Poisson, so p = 1 − exp(−R p)."""
    ds = hf.run(example_paths()["measles_town"], tmp_path, workers=0).isel(day=-1)
    large = (ds.infected > 500).mean("replicate")
    for coverage in (80, 85, 90, 93):
        r = 15 * (1 - 0.97 * coverage / 100)
        chance = brentq(lambda p, r=r: 1 - np.exp(-r * p) - p, 0.01, 1)
        error = np.sqrt(chance * (1 - chance) / ds.sizes["replicate"])
        assert abs(large.sel(coverage=f"{coverage}%") - chance) < 4 * error
    assert large.sel(coverage="98%") == 0


def test_every_order_of_vaccination_and_closing_schools_spare_lives_and_beds(tmp_path):
    ds = hf.run(example_paths()["vaccinate_first"], tmp_path, workers=0)
    for measure in (ds.deaths_mean.isel(day=-1), ds.admissions_current_mean.max("day")):
        assert (measure.drop_sel(first="nobody") < measure.sel(first="nobody")).all()
        assert (measure.isel(schools=1) < measure.sel(schools="open")).all()
    admissions, infected = (
        ds[x][..., -1].to_pandas() for x in ("admissions_mean", "infected_mean")
    )
    assert (admissions.idxmin() == "elderly").all() and (infected.idxmin() == "children").all()
    assert admissions["open"][["elderly", "children"]].round().tolist() == [2580, 2718]


@pytest.mark.filterwarnings("error::hawkesflow.errors.HawkesflowWarning")
def test_italy_s_regions_come_as_near_to_their_counts_as_the_docs_say(tmp_path, real_data):
    folder = real_data / "populations"
    copy_example("italy_regions", tmp_path)
    for name in ("italy_regions_population.csv", "italy_commuters_regions.csv"):
        shutil.copy(folder / name, tmp_path)
    ds = hf.run(tmp_path / "italy_regions.yaml", tmp_path, workers=0)
    counts = pd.read_csv(folder / "italy_regions_2020.csv", index_col="denominazione_regione")
    seen = counts[counts.data.str.startswith("2020-06-23")].totale_casi
    model = ds.detected_mean_by_group.sel(day=120).to_pandas()
    assert model.sum(axis=1).round(-3).tolist() == [207_000, 233_000]
    assert ((model / seen).map(np.log2).abs() < 1).sum(axis=1).tolist() == [1, 9]
