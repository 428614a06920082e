"""`hf.outbreak` and its command: the estimates, the store, and sweeps that go on from it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import hawkesflow as hf
from hawkesflow.cli.main import main
from hawkesflow.engines.outbreaks import likelihood
from hawkesflow.engines.outbreaks.likelihood import DayTallies, log_exposures, log_offspring
from hawkesflow.inference.outbreak.results import spreader_share
from hawkesflow.spec.examples import example_paths
from twins.line_lists import gamma

pytestmark = pytest.mark.usefixtures("quiet")

FOUR = pd.DataFrame({"id": list("abcd"), "day": [0, 12, 15, 28], "by": [None, "a", "a", "b"]})
MERS = {"date": "dt_onset", "id": "id", "infector": "infector"}


def of_four(table=FOUR, **options):
    return hf.outbreak(table, "day", id="id", infector="by", **{"mean": 12, "sd": 4} | options)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    out = tmp_path_factory.mktemp("outbreak")
    with warnings.catch_warnings(action="ignore"):
        hf.outbreak(example_paths()["synthetic_cases"], out=out)
    return out / "synthetic-cases.zarr"


@pytest.fixture
def mers(real_data):
    return real_data / "outbreaks" / "mers_korea_2015.csv"


def test_the_likelihood_of_mers_known_links_peaks_where_a_negative_binomials_does(
    mers, monkeypatch
):
    monkeypatch.setattr(likelihood, "exposure", likelihood.exposure.py_func)
    table = pd.read_csv(mers)
    offspring = table["id"].map(table["infector"].value_counts()).fillna(0).to_numpy()
    with_more = (offspring > np.arange(offspring.max())[:, None]).sum(axis=1).astype(float)
    tallies = DayTallies(*np.array([[len(table)], [offspring.sum()], [0], [0]]), with_more)

    def loss(logs):
        r, k = np.exp(logs)
        terms = log_exposures.py_func(np.array([r, k, 0, 0, r]), np.ones(1), 0, 1, tallies)
        return -(terms + log_offspring.py_func(k, tallies) + offspring.sum() * logs[0])

    peak = optimize.minimize(loss, [0, -3], method="Nelder-Mead", options={"xatol": 1e-7})
    assert np.exp(peak.x) == pytest.approx([0.586420, 0.013295], abs=2e-6)


def test_mers_has_r_near_1_and_longer_intervals_than_its_pairs(mers):
    ds = hf.outbreak(mers, **MERS)
    low, high = ds.draws.quantile([0.05, 0.95], "draw").to_pandas().T.to_dict("series").values()
    assert low["r"] < 1 < high["r"]
    assert 0.8 < ds.estimate.sel(parameter="r") < 1.4
    assert high["dispersion"] < 0.1
    assert low["mean"] > 14.642
    assert (ds.attrs["pairs"], ds.sizes["case"], int(ds.onsets.sum())) == (95, 162, 135)


@pytest.mark.slow
def test_a_family_tree_gives_its_model_back():
    kernel = {"type": "gamma", "mean": 6, "sd": 3, "r0": 1.6, "dispersion": 0.4}
    change = {"type": "switch", "day": 14, "before": 1, "after": 0.5}
    tree = hf.family_tree(
        hf.Model(immigrants={"count": 200}, kernel=kernel, modulation=change), end=24
    )
    ds = hf.outbreak(tree, end=24, change=15)
    truth = xr.DataArray([1.6, 0.4, 6, 3, 0.8], dims="parameter")
    assert ds.parameter.values.tolist() == ["r", "dispersion", "mean", "sd", "r_after"]
    assert (abs(ds.estimate - truth) < 3 * ds.draws.std("draw")).all()
    assert (ds.draws.std("draw") < 0.15 * truth).all()
    assert ds.infector.values.tolist() == [f"{each}" * (each >= 0) for each in tree.parent]


def test_the_chance_that_it_is_over_is_the_mean_over_the_draws(said):
    ds = of_four(end=40)
    r, k = ds.draws.values[..., None]
    each = ((k + r * gamma(12, 4).cdf([40, 28, 25, 12])) / (k + r)) ** (k + np.array([2, 1, 0, 0]))
    assert ds.over_probability.sel(day=40) == pytest.approx(each.prod(axis=1).mean())
    assert ds.over_probability[-1] > 0.999
    assert "with 4 cases, the prior decides" in said(ds)


def test_the_share_that_causes_most_spread_is_that_of_a_large_sample():
    r, k = np.array([2.5, 0.6, 1.0]), np.array([0.1, 0.5, 30])
    sample = stats.nbinom.ppf(np.arange(0.5, 20_000)[::-1, None] / 20_000, k, k / (k + r))
    expected = (sample.cumsum(axis=0) < 0.8 * sample.sum(axis=0)).mean(axis=0)
    assert spreader_share(r, k) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("days", "options", "message"),
    [
        ([0, 12, 15, 10], {}, "the onset is before the infector's in 1 case (line 4)"),
        ([0, 12, 15, 280], {}, "far longer after the infector's than the serial interval allows"),
        ([0, None, 15, 28], {}, "there is no date for 1 case (line 2)"),
        ([0, 12, 15, 28], {}, "taken to end on its last date, day 28"),
        ([0, 12, 15, 28], {"end": 20}, "left out, as after the end, day 20: 1 case (line 4)"),
        ([0, 12, 15, 28], {"mean": None}, "the serial interval rests on 3 pairs"),
    ],
)
def test_what_is_doubtful_is_said(days, options, message, said):
    assert message in said(of_four(FOUR.assign(day=days), **options))


def test_a_case_that_nobody_can_have_infected_is_named(said):
    ds = hf.outbreak(pd.DataFrame({"day": [0, 0, 12, 200]}), mean=12, sd=4)
    assert "is likely to have infected 1 case (line 4)" in said(ds)
    assert ds.infector.values[[0, 1, 3]].tolist() == ["", "", ""]
    assert {ds.infector.item(2), ds.second_infector.item(2)} == {"line 1", "line 2"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": -1}, "outbreak.end is day -1, before the first case"),
        ({"end": 1e5}, "over the limit of 10,000 days"),
        ({"change": 29}, "outbreak.change must lie after day 0"),
        ({"mean": None, "end": 13}, "has one pair .* --mean 9 --sd 4"),
    ],
)
def test_what_cannot_be_estimated_is_refused(options, message):
    with pytest.raises(hf.InputError, match=message):
        of_four(**options)


@pytest.mark.slow
def test_the_command_prints_the_figures_and_its_store_can_be_asked(store, tmp_path, capsys):
    assert main(["outbreak", str(example_paths()["synthetic_cases"]), "--out", str(tmp_path)]) == 0
    printed, ds = capsys.readouterr().out, hf.open(store)
    for level in (95, 99):
        date = ds.date.values[(ds.over_probability < level / 100).values][-1] + np.timedelta64(
            1, "D"
        )
        assert f"Over with {level}%           {date.astype('M8[D]')}" in printed
    assert main(["query", str(store), "--var", "offspring", "--where", "case=002"]) == 0
    assert "002" in capsys.readouterr().out
    ds.hawkes.export(tmp_path / "cases.csv", ["offspring", "case_flag"])
    first = pd.read_csv(tmp_path / "cases.csv", dtype=str).iloc[0]
    assert (first["case"], first["case_flag"]) == ("001", "imported")
    assert "kind: outbreak" in (tmp_path / "catalog.yaml").read_text()


def test_the_report_has_its_four_charts(store, tmp_path):
    page = hf.open(store).hawkes.report(tmp_path / "report.html").read_text(encoding="utf-8")
    for title in ("Epidemic curve", "Who infected whom", "Offspring against", "Chance that it is"):
        assert title in page


def swept(store, out, **keys):
    spec = {"from": str(store), "sweep": {"draw": {"draws": 10}}, "simulate": {"replicates": 2000}}
    return hf.run(spec | {"time": {"days": [59, 110]}} | keys, out, workers=0, progress=False)


@pytest.mark.slow
def test_the_runs_without_another_case_are_as_many_as_the_draws_say(store, tmp_path):
    source, runs = hf.open(store).load(), swept(store, tmp_path).infected.values
    assert (runs[..., 0] == source.sizes["case"]).all()
    chances = []
    for draw in range(10):
        one = source.isel(draw=draw)
        r, k, mean, sd, r_after = one.draws.values
        done, early = (gamma(mean, sd).cdf(day - one.onset_draws.values) for day in (59, 29))
        so_far = k + r * early + r_after * (done - early)
        offspring = (one.infector_draws.values == np.arange(len(done))[:, None]).sum(axis=1)
        chances.append(((so_far / (so_far + r_after * (1 - done))) ** (k + offspring)).prod())
    chance, share = np.mean(chances), (runs[..., 1] == runs[..., 0]).mean()
    assert share == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / 20_000))
    error = np.std(chances, ddof=1) / np.sqrt(10)
    assert share == pytest.approx(source.over_probability.sel(day=59).item(), abs=4 * error)


@pytest.mark.slow
def test_rules_and_tracing_act_on_the_open_chains(store, tmp_path):
    stop = {"watch": "infected", "window": 30, "above": 1, "scale": {"modulation": 1}}
    model = {"modulation": 4, "detection": 0.05, "tracing": {"probability": 0, "delay": 1}}
    plans = {
        "nothing": {},
        "tracing": {"tracing.probability": 1},
        "rule": {"rules.stop.scale.modulation": 0},
    }
    model |= {"rules": {"stop": stop}, "population": 500}
    ds = swept(store, tmp_path, model=model, sweep={"plan": {"cases": plans}}).load()
    more = ds.infected.diff("day").mean("replicate").squeeze().to_series()
    assert more["rule"] == 0 < more["tracing"] < 0.8 * more["nothing"]
    assert (ds.traced.sum(["replicate", "day"]) > 0).values.tolist() == [False, True, False]
    assert "median R and k" in " ".join(ds.attrs["warnings"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solve": ["mean"]}, "one by one, which no solver can"),
        ({"simulate": {"engine": "cohort"}}, "Choose the engine exact"),
        ({"branch": 40}, "an outbreak goes on from its list's end, 2031-05-01"),
        ({"model": {"population": 50}}, "leaves none of this population susceptible"),
    ],
)
def test_a_sweep_that_cannot_go_on_from_the_cases_is_refused(store, tmp_path, keys, message):
    with pytest.raises(hf.InputError, match=message):
        swept(store, tmp_path, **keys)
