import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesflow as hf
from hawkesflow.inference.inversion.deaths import delay_to_death
from hawkesflow.model.durations import Fixed, Gamma
from hawkesflow.query.tables import flag_texts

pytestmark = pytest.mark.usefixtures("quiet")

COVID = {"type": "covid19"}
TO_DEATH = {"type": "gamma", "shape": 1.65, "scale": 8.45}
DAYS = np.arange(1, 161)
CONTROLS = {
    "modulation": {"type": "ramp", "start": 50, "end": 80, "before": 1.6, "after": 0.6},
    "detection": {"type": "linear", "start": -50, "slope": 0.0002},
}


def epidemic(kernel=COVID):
    """A model, and its daily infections and detections on DAYS."""
    imports = {"type": "ramp", "start": 0, "end": 5, "before": 200, "after": 0}
    model = hf.Model(immigrants={"rate": imports}, kernel=kernel, **CONTROLS)
    mean = hf.solve(model, start=0, end=160, what=["mean"])
    return model, np.diff(mean["infected_mean"]), np.diff(mean["detected_mean"])


def invert(path, kernel=COVID, columns=("deaths",), data=(), **settings):
    spec = {
        "time": {"start": 0, "end": 160, "origin": "2021-03-01"},
        "model": {"kernel": kernel},
        "data": {"path": path, "detected": "cases"} | {each: each for each in columns} | dict(data),
        "invert": {"mortality": 0.01, "onset_to_death": TO_DEATH} | settings,
    }
    return hf.invert(spec, out=None)


def given_infections(path, start, kernel=COVID, end=160):
    return {
        "name": "found",
        "time": {"start": start, "end": end, "origin": "2021-03-01"},
        "model": {"kernel": kernel},
        "data": {"path": path, "detected": "cases", "infected": "infected"},
    }


def flagged(result, flag):
    return result["day"].values[[flag in each for each in flag_texts(result["inversion_flag"])]]


def assert_round_trip(result):
    time, sound = json.loads(result.attrs["time"]), result["inversion_flag"].values == 0
    model = hf.Model(**json.loads(result.model))
    again = hf.solve(model, start=time["start"], end=int(result["day"][-1]), what=["mean"])
    assert sound.sum() > 60
    for total, daily in (("infected_mean", "infections"), ("detected_mean", "detections")):
        assert_allclose(np.diff(again[total])[sound], result[daily][sound], rtol=0.01)
    assert_allclose(model.modulation(result["day"] - 0.5)[sound], result["modulation"][sound])


def simulated_deaths(infections, seed):
    """Deaths drawn one by one, with no use of the tables under test."""
    random = np.random.default_rng(seed)
    infected = np.repeat(DAYS, random.poisson(0.01 * infections))
    size = len(infected)
    delay = random.triangular(2, 4, 12, size) + 2 + random.gamma(1.65, 8.45, size)
    return np.bincount(np.ceil(infected - random.random(size) + delay).astype(int), None, 161)[DAYS]


@pytest.mark.parametrize(
    "kernel",
    [
        COVID,
        {"type": "gamma", "mean": 6, "sd": 3, "r0": 1.2},
        {"type": "exponential", "mean": 5},
        {"type": "uniform", "mean": 4.3, "r0": 1.1},
    ],
    ids=lambda kernel: kernel["type"],
)
def test_known_infections_and_detections_give_back_mu_and_rho(write, kernel):
    model, infections, detections = epidemic(kernel)
    path = write(DAYS, infected=infections, cases=detections)
    result = invert(path, kernel, ["infected"], warm_up=5)
    assert list(result["day"][result["inversion_flag"] != 0]) == [1, 2, 3, 4, 5]
    assert_allclose(result["modulation"][20:], model.modulation(DAYS - 0.5)[20:], rtol=0.003)
    assert_allclose(result["detection_rate"][20:], model.detection(DAYS - 0.5)[20:], rtol=0.003)
    assert_round_trip(result)


def test_a_delta_kernel_has_no_source_until_one_generation_has_passed(write):
    path = write(DAYS, infected=100 * np.exp(0.02 * DAYS), cases=10 * np.exp(0.02 * DAYS))
    result = invert(path, {"type": "delta", "mean": 5}, ["infected"], warm_up=1)
    assert list(flagged(result, "no_source")) == [2, 3, 4, 5]
    assert_round_trip(result)


@pytest.mark.parametrize(("start", "long"), [(20, False), (55, True)])
def test_the_warm_up_lasts_while_the_missing_history_matters(write, said, start, long):
    model, infections, detections = epidemic()
    path = write(DAYS, infected=infections, cases=detections)
    spec = given_infections(path, start) | {"invert": {}}
    result = hf.invert(spec, out=None)
    sound = result.where(result["inversion_flag"] == 0, drop=True)
    assert ("Start earlier" in said(result)) == long
    assert_allclose(sound["modulation"], model.modulation(sound["day"] - 0.5), rtol=0.05)


def test_days_that_no_rate_explains_are_flagged_and_the_rest_still_hold(write, said):
    _, infections, detections = epidemic()
    detections[[59, 60]], detections[149] = 0, 1e7
    kept = DAYS != 100
    path = write(DAYS[kept], infected=infections[kept], cases=detections[kept])
    result = invert(path, columns=["infected"], warm_up=5)
    assert list(flagged(result, "too_few_detections")) == [60, 61]
    assert flagged(result, "too_many_detections")[0] == 150
    assert list(flagged(result, "filled")) == [100]
    assert (result["detection_rate"].sel(day=[60, 61]) == 0).all()
    assert "no ρ ≥ 0" in said(result)
    assert_round_trip(result)


def test_the_round_trip_survives_weeks_of_more_detections_than_infections(write):
    _, infections, detections = epidemic()
    detections[40:70] = 2 * infections[40:70]
    path = write(DAYS, infected=infections, cases=detections)
    result = invert(path, columns=["infected"], warm_up=5)
    assert len(flagged(result, "too_many_detections")) > 15
    assert_round_trip(result)


def test_the_delay_adds_incubation_presymptomatic_and_onset_to_death():
    kernel, to_death = epidemic()[0].kernel, Gamma(**TO_DEATH)
    for to_onset, mean in ((None, 6 + 2), (Fixed(value=4.5), 4.5)):
        delay = delay_to_death(kernel, to_onset, to_death)
        assert delay @ np.arange(len(delay)) == pytest.approx(mean + 1.65 * 8.45, abs=0.01)


@pytest.mark.parametrize("weekly", [False, True])
def test_deconvolution_recovers_a_known_curve_better_than_spreading(write, weekly):
    _, infections, detections = epidemic()
    infections, detections = 5 * infections, 5 * detections
    deaths, step = simulated_deaths(infections, 1), 7 if weekly else 1
    totals = {"deaths": np.r_[0, deaths.cumsum()], "cases": np.r_[0, detections.cumsum()]}
    path = write(range(0, 161, step), **{name: each[::step] for name, each in totals.items()})
    errors = {}
    for method in ("spread", "deconvolve"):
        result = invert(path, data={"cumulative": True}, method=method)
        errors[method] = np.abs(result["infections"] - infections[: result.sizes["day"]])[
            :110
        ].sum()
        assert_round_trip(result)
        late = flagged(result, "incomplete")
        assert 20 < len(late) < 45
        assert late[-1] == result["day"][-1]
    assert errors["deconvolve"] < errors["spread"] / 3


@pytest.mark.slow
def test_the_deconvolutions_band_holds_the_truth_on_most_days(write):
    _, infections, detections = epidemic()
    held = []
    for seed in range(12):
        result = invert(write(DAYS, cases=detections, deaths=simulated_deaths(infections, seed)))
        inside = (result["infections_low"] <= infections) & (
            infections <= result["infections_high"]
        )
        held.append(float(inside[result["inversion_flag"] == 0].mean()))
    assert np.mean(held) > 0.9 - 3 * np.std(held) / np.sqrt(len(held))


def test_the_shipped_inversion_finds_the_truth_and_starts_a_sweep(experiments, tmp_path):
    result = hf.invert(experiments / "synthetic_inversion.yaml", tmp_path)
    truth = hf.read_counts(experiments / "synthetic_outbreak.csv", "true_infections")["count"]
    days = slice(15, 100)
    assert_allclose(result["infections"].sel(day=days).sum(), truth.sel(day=days).sum(), rtol=0.08)
    assert_allclose(result["detection_rate"].sel(day=days).mean(), 0.02, rtol=0.12)
    assert_round_trip(result)
    axis = {"set": "detection.scale", "values": [1, 2]}
    spec = {"from": tmp_path / "synthetic-inversion.zarr", "name": "more", "sweep": {"tests": axis}}
    sizes = hf.run(spec, tmp_path, workers=0)["infected_mean"].sel(day=100).values
    assert_allclose(sizes[0], result["infections"].sel(day=slice(100)).sum(), rtol=0.001)
    assert sizes[1] < 0.7 * sizes[0]


@pytest.mark.parametrize("start", [0, 20])
@pytest.mark.parametrize("part", ["modulation", "detection"])
def test_a_what_if_from_an_inversion_is_the_true_model_s(write, tmp_path, start, part):
    model, infections, detections = epidemic()
    path = write(DAYS, infected=infections, cases=detections)
    spec = given_infections(path, start) | {"invert": {"warm_up": 20}}
    hf.invert(spec, tmp_path)
    sweep = {"delta": {"set": f"{part}.shift", "values": [-7, 0, 7]}}
    truth = {"time": {"end": 160}, "model": model}
    found, true = (
        hf.run(each | {"name": name, "sweep": sweep}, tmp_path, workers=0)["infected_mean"]
        for name, each in (("a", {"from": tmp_path / "found.zarr"}), ("b", truth))
    )
    later = [each.sel(day=140) - each.sel(day=50) for each in (found, true)]
    assert later[0][2] > later[0][1] > later[0][0]
    assert_allclose(*later, rtol=0.05)


@pytest.mark.parametrize("start", [-20, 0])
def test_an_epidemic_that_begins_with_its_data_has_a_short_warm_up(write, start):
    kernel = {"type": "gamma", "mean": 6, "sd": 3}
    model = hf.Model(immigrants={"rate": 20}, kernel=kernel, modulation=1.1, detection=0.04)
    mean = hf.solve(model, 0, 160, "mean")
    path = write(DAYS, infected=np.diff(mean.infected_mean), cases=np.diff(mean.detected_mean))
    spec = given_infections(path, start, kernel) | {"invert": {}}
    result = hf.invert(spec, out=None)
    assert flagged(result, "warm_up")[-1] < 40
    assert_allclose(result["detection_rate"].sel(day=slice(40, None)), 0.04, rtol=0.01)


def gamma_wave(write, first):
    """Exact counts from day `first` of a wave that a burst begins on day 0, and its inversion."""
    ramp = {"type": "ramp", "start": 45, "end": 60, "before": 1.6, "after": 0.8}
    parts = {"kernel": {"type": "gamma", "mean": 5, "sd": 2}, "modulation": ramp, "detection": 0.05}
    model = hf.Model(immigrants={"count": 300}, **parts)
    mean = hf.solve(model, 0, 120, "mean")
    infections, detections = (
        np.diff(mean[f"{n}_mean"], prepend=0) for n in ("infected", "detected")
    )
    path = write(range(first, 121), infected=infections[first:], cases=detections[first:])
    return model, given_infections(path, -1, parts["kernel"], end=120)


@pytest.mark.parametrize("start", [10, 20])
def test_data_that_miss_a_pool_of_cases_which_is_never_forgotten_are_refused(write, start):
    _, spec = gamma_wave(write, 21)
    with pytest.raises(hf.InputError, match="leaves no day between the warm-up"):
        hf.invert(spec, out=None, overrides={"time.start": start})


def test_a_burst_s_first_days_do_not_spoil_a_what_if(write, tmp_path):
    model, spec = gamma_wave(write, 0)
    result = hf.invert(spec, tmp_path)
    sound = result.where(result["inversion_flag"] == 0, drop=True)
    assert_allclose(sound["modulation"], model.modulation(sound["day"] - 0.5), rtol=0.15)
    sweep = {"delta": {"set": "modulation.shift", "values": [-7, 7]}}
    found, true = (
        hf.run(each | {"name": name, "sweep": sweep}, tmp_path, workers=0)["infected_mean"]
        for name, each in (
            ("a", {"from": tmp_path / "found.zarr"}),
            ("b", {"time": {"end": 120}, "model": model}),
        )
    )
    assert_allclose(found.sel(day=120), true.sel(day=120), rtol=0.1)


def test_a_scenario_is_told_of_the_cases_that_it_cannot_change(write, tmp_path):
    _, spec = gamma_wave(write, 0)
    hf.invert(spec | {"invert": {"warm_up": 20}}, tmp_path, overrides={"time.start": 20})
    with pytest.warns(hf.HawkesflowWarning, match="from before time.start stand as .* imports"):
        hf.run({"from": tmp_path / "found.zarr"}, tmp_path, workers=0)


def test_the_weeks_that_a_day_of_too_many_detections_spoils_are_flagged(write):
    model, infections, detections = epidemic()
    detections[60] = 1e7
    path = write(DAYS, infected=infections, cases=detections)
    result = invert(path, columns=["infected"], warm_up=5).sel(day=slice(20, None))
    errors = abs(result["modulation"] / model.modulation(result["day"] - 0.5) - 1)
    assert errors.sel(day=63) > 1
    assert errors[result["inversion_flag"] == 0].max() < 0.15
    assert result["inversion_flag"].sel(day=120) == 0


def test_mobility_is_the_mean_of_its_columns_on_the_same_dates(write):
    _, infections, detections = epidemic()
    mobility = write([-3, 1, 2, 4], "mobility.csv", car=[1, 80, 60, 0], foot=[1, 40, 20, 0])
    data = {"mobility": {"path": mobility, "column": ["car", "foot"]}}
    result = invert(write(DAYS, infected=infections, cases=detections), COVID, ["infected"], data)
    assert_allclose(result["mobility"][:4], [60, 40, np.nan, np.nan])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": []}, r"data\.deaths is missing"),
        ({"mortality": None}, r"invert\.mortality is missing"),
        ({"mortality": 2}, r"invert\.mortality"),
        ({"kernel": {"type": "gamma", "mean": 6, "sd": 3}}, "infection_to_onset is missing"),
        ({"onset_to_death": 400}, "over 365 days"),
        ({"data": {"to": 20}}, "leaves no day between the warm-up"),
    ],
)
def test_bad_specs_are_refused(write, arguments, message):
    with pytest.raises(hf.InputError, match=message):
        invert(write(DAYS, cases=np.full(160, 90), deaths=np.full(160, 5)), **arguments)


def test_italys_second_wave_is_the_papers(real_data, experiments):
    data, mobility = real_data / "italy_national.csv", real_data / "italy_mobility.tsv"
    result = hf.invert(experiments / "italy_second_wave.yaml", None, data=data, mobility=mobility)
    days = [10, 30, 40, 50, 60, 70, 80, 90, 100, 110]
    infections = [924, 2183, 3825, 7132, 14409, 27366, 44392, 58385, 59144, 42146]
    assert_allclose(result["infections"].sel(day=days), infections, rtol=0.05)
    weekly = result.rolling(day=7, center=True).mean().sel(day=days[3:])
    assert_allclose(
        weekly["modulation"], [1.659, 1.56, 1.436, 1.315, 1.197, 1.028, 0.77], rtol=0.05
    )
    rates = [0.0225, 0.0112, 0.0125, 0.0203, 0.0327, 0.037, 0.0385]
    assert_allclose(weekly["detection_rate"], rates, rtol=0.05)
    assert 110 in flagged(result, "incomplete")
    assert weekly["mobility"][0] > 1.5 * weekly["mobility"][-1]
    assert_round_trip(result)


def test_later_deaths_show_that_the_papers_last_days_were_too_low(real_data, experiments):
    data = real_data / "italy_national.csv"
    later = {"data.to": "2021-03-31"}
    result = hf.invert(experiments / "italy_second_wave.yaml", None, data=data, overrides=later)
    assert_allclose(result["modulation"].sel(day=slice(107, 113)).mean(), 0.94, rtol=0.02)


@pytest.mark.parametrize("name", ["italy_second_wave_deconvolved", "italy_both_waves"])
def test_the_other_italian_inversions_run_forward_to_their_data(real_data, experiments, name):
    data = real_data / "italy_national.csv"
    assert_round_trip(hf.invert(experiments / f"{name}.yaml", None, data=data))


def test_counts_twice_a_week_in_a_dataframe_invert_as_the_daily_ones_do():
    model, infections, detections = epidemic()
    ends = DAYS[np.isin(DAYS % 7, (0, 3))]
    frame = pd.DataFrame({"day": ends})
    for name, daily in (("cases", detections), ("infected", infections)):
        frame[name] = np.diff(daily.cumsum()[ends - 1], prepend=0)
    spec = given_infections("unused.csv", 0, end=150)
    result = hf.invert(spec, None, data=frame)
    totals = result["infections"].cumsum().sel(day=ends[ends <= 150])
    assert_allclose(totals, infections.cumsum()[totals["day"] - 1])
    weeks = result["modulation"].sel(day=slice(42, 139)).values.reshape(-1, 7).mean(axis=1)
    truth = model.modulation(np.arange(42, 140) - 0.5).reshape(-1, 7).mean(axis=1)
    assert_allclose(weeks, truth, rtol=0.01)


def test_deaths_on_weekdays_only_give_the_infections_of_daily_deaths(write):
    _, infections, detections = epidemic()
    deaths, ends = simulated_deaths(infections, 1), DAYS[DAYS % 7 < 5]
    sums = [np.diff(each.cumsum()[ends - 1], prepend=0) for each in (detections, deaths)]
    daily = invert(write(DAYS, cases=detections, deaths=deaths))
    uneven = invert(write(ends, cases=sums[0], deaths=sums[1]))
    days = {"day": slice(30, 110)}
    assert_allclose(uneven["infections"].sel(days), daily["infections"].sel(days), rtol=0.05)
    assert uneven["deaths"].sum() == pytest.approx(deaths[: ends[-1]].sum())


@pytest.mark.parametrize(("immigrants", "warns"), [({"count": 100}, True), ({"rate": 20}, False)])
def test_the_pulses_of_a_delta_kernel_are_warned_of(immigrants, warns):
    kernel = {"type": "delta", "mean": 4, "r0": 1.5}
    model = hf.Model(immigrants=immigrants, kernel=kernel, detection=0.05)
    mean = hf.solve(model, 0, 60, what="mean").diff("day")
    table = pd.DataFrame({"day": mean.day, "i": mean.infected_mean, "cases": mean.detected_mean})
    columns = {"infected": "i", "detected": "cases"}
    spec = {"time": {"end": 60}, "model": {"kernel": kernel}, "data": columns}
    found = hf.invert(spec | {"invert": {"warm_up": 20}}, out=None, data=table)
    assert ("come in pulses" in str(found.attrs.get("warnings"))) == warns
