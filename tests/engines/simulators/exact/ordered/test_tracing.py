"""Contact tracing against an independent simulator's means, the plain twin, and its family tree."""

import numpy as np
import pytest

import hawkesflow as hf
from fixtures.towns import CLASSES, DISPERSED, SHAPE, SIR, assert_same_law, ramp, town
from hawkesflow.engines.numerics.streams import replicate_keys
from hawkesflow.engines.simulators.exact.ordered.engine import OrderedEngine
from twins.people import COUNTS, Town

END = 16
LATENT = {"duration": {"type": "gamma", "mean": 3, "sd": 1.5}, "rate": 0}
SILENT = {"duration": {"type": "exponential", "mean": 5}, "rate": 0.3}
KINDS = {
    "seen": {
        "probability": 0.6,
        "detected_at_end": True,
        "stages": [LATENT, {"duration": 2.5, "rate": 0.7}],
    },
    "silent": {"probability": 0.4, "stages": [LATENT, SILENT]},
}
OUTBREAK = {"immigrants": {"count": 10}, "kernel": {"type": "staged", "classes": KINDS}}
TEAM = {"probability": 0.7, "delay": 1}


def runs_of(tracing, replicates=20, end=30, **parts):
    return hf.simulate(OUTBREAK | {"tracing": tracing} | parts, 0, end, replicates, 1, threads=1)


# Infected, detected and traced on day 30 in 20,000 runs of another simulator, and their errors.
@pytest.mark.parametrize(
    ("changes", "means", "errors"),
    [
        ({"probability": 0}, (407.7, 139.7, 0), (1.2, 0.4, 0)),
        ({}, (81.5, 56.5, 32.1), (0.3, 0.2, 0.1)),
        ({"delay": 3}, (147.8, 94.7, 52.5), (0.5, 0.3, 0.2)),
        ({"backward": 0.7}, (68.2, 56.1, 35.9), (0.2, 0.2, 0.1)),
        ({"capacity": 2}, (146.2, 76.5, 29.4), (0.7, 0.3, 0.1)),
    ],
)
def test_means_are_the_references_within_four_standard_errors(changes, means, errors):
    runs = hf.simulate(OUTBREAK | {"tracing": TEAM | changes}, days=[30], replicates=6000)
    found = runs[["infected", "detected", "traced"]].to_dataarray().values[..., 0]
    error = np.hypot(errors, found.std(axis=1) / np.sqrt(found.shape[1]))
    assert (np.abs(found.mean(axis=1) - means) <= 4 * error).all(), found.mean(axis=1)


def random_town(seed, is_fixed=False):
    rng = np.random.default_rng(seed)
    days, capacity = rng.uniform(0.3, 2), rng.uniform(0.7, 3)
    tracing = {
        "probability": ramp(2, 10, *rng.uniform(0.3, 1, 2)),
        "backward": rng.uniform(0.2, 0.8),
        "delay": days if is_fixed else {"type": "gamma", "mean": days, "sd": days / 2},
        "window": rng.uniform(2, 6),
        "capacity": ramp(3, 12, capacity, 2 * capacity),
    }
    factors = {f"tracing.{key}": rng.uniform(0.4, 2) for key in tracing}
    each = {"watch": "traced", "above": 1, "below": 1, "window": 2, "each_group": True}
    rules = {
        "hire": {"watch": "untraced", "above": 1, "delay": 1.5, "scale": factors},
        "test": each | {"scale": {"detection": 3, "modulation": 0.8, "tracing.backward": 1.5}},
    }
    kernels = [(CLASSES, SHAPE), (SHAPE, SIR), (CLASSES, DISPERSED)][seed % 3]
    parts = [{"rules": rules}, {"rules": None}][seed % 2]
    if seed % 4 == 3:
        parts |= {"population": None, "groups": None, "contacts": None}
    return town(1 if is_fixed else 2, kernels, tracing=tracing, **parts)


def beside_the_twin(model, keys, twins_keys):
    """The counts of the engine and of the twin, each by run, count, group and day."""
    counts = OrderedEngine(model, 0.0, np.arange(END + 1.0), END, 1e6, 1e3)(keys)[0]
    named, twin = dict(zip(model.counts, counts, strict=True)), Town(model, END)
    rows = [row for row, name in enumerate(COUNTS) if name in named]
    found = np.stack([named[COUNTS[row]].reshape(len(keys), -1, END + 1) for row in rows], axis=1)
    return found, np.array([twin.run(key)[rows] for key in twins_keys.tolist()])


@pytest.mark.parametrize("seed", range(4))
def test_every_run_of_a_random_model_is_its_twins_draw_for_draw(seed):
    keys = replicate_keys(seed, 0, range(3))
    found, expected = beside_the_twin(random_town(seed), keys, keys)
    np.testing.assert_array_equal(found, expected)
    assert (found[:, -2:, :, -1].sum(axis=(0, 2)) > 0).all(), "nobody was traced, or dropped"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4, 7))
def test_a_random_model_with_a_fixed_delay_has_its_twins_law(seed):
    keys = replicate_keys(seed, 0, range(5300))
    found, expected = beside_the_twin(random_town(seed, True), keys[300:], keys[:300])
    assert_same_law(found[..., ::8], expected[..., ::8])


def test_a_team_that_finds_nobody_changes_no_draw():
    without, idle = (
        hf.simulate(town(2, tracing=each), 0, END, 5, engine="exact")
        for each in (None, {"probability": 0, "capacity": 0})
    )
    assert idle[list(without)].equals(without)
    assert idle.untraced.equals(idle.detected) and not idle.traced.any()


def test_outcomes_follow_those_whom_tracing_finds():
    outcomes = {"letters": {"after": "detected", "delay": 2}}
    runs, plain = runs_of(TEAM, outcomes=outcomes), runs_of(TEAM)
    np.testing.assert_array_equal(runs.letters[:, 2:], runs.detected[:, :-2])
    assert runs[list(plain)].equals(plain)


def test_the_family_tree_says_how_each_case_was_found():
    model = OUTBREAK | {"tracing": TEAM | {"backward": 0.7, "capacity": 3}, "detection": 0.03}
    model["immigrants"] = {"count": 30}
    cases, run = hf.family_tree(model, end=30), hf.simulate(model, 0, 30, 1).isel(replicate=0)
    found = cases.dropna(subset="detected_day")
    by = {route: found[found.found_by == route] for route in found.found_by.unique()}
    assert len(found) == cases.found_by.count() == run.detected[-1]
    assert len(by["forward tracing"]) + len(by["backward tracing"]) == run.traced[-1]
    assert (~found.interviewed).sum() == run.untraced[-1] > 0
    assert cases.ended_day.isna().sum() == run.active[-1]
    assert found.groupby(np.ceil(found.detected_day)).interviewed.sum().max() == 3
    assert set(by["symptoms"].case_class) == {"seen"} and "silent" in set(by["test"].case_class)
    infectors = cases.loc[by["forward tracing"].parent]
    assert infectors.interviewed.all()
    np.testing.assert_allclose(by["forward tracing"].detected_day, infectors.detected_day + 1)
    for case, day in by["backward tracing"].detected_day.items():
        assert np.isclose(
            cases.query(f"parent == {case} and interviewed").detected_day + 1, day
        ).any()
    assert (found.ended_day < found.detected_day).any()


def test_runs_do_not_depend_on_the_room_that_they_start_with():
    model = hf.Model(
        **OUTBREAK | {"immigrants": {"count": 600}, "tracing": TEAM | {"capacity": 80}}
    )
    keys, days = replicate_keys(0, 0, range(3)), np.arange(36.0)
    small, large = (OrderedEngine(model, 0.0, days, 35, 1e7, room)(keys)[0] for room in (0, 1e6))
    assert small[0][:, -1].min() > 2**14
    np.testing.assert_array_equal(small, large)


def test_an_outbreak_that_tracing_holds_is_not_capped_for_what_it_might_have_been():
    runs = runs_of({"probability": 1, "backward": 1}, end=600)
    assert runs.attrs["status"] == "done" and runs.attrs["engine"] == "exact"


def test_only_the_runs_that_pass_the_limit_are_cut():
    model, whole = OUTBREAK | {"tracing": TEAM}, runs_of(TEAM).infected
    with pytest.warns(hf.HawkesflowWarning) as said:
        cut = hf.simulate(model, 0, 30, 20, 1, max_infections=80).infected
    assert "stops at 80 infections" in str(said[0].message)
    assert cut.equals(whole.where(whole <= 80)) and 0 < cut[:, -1].count() < 20


def test_tracing_that_has_nobody_to_start_from_is_warned_of():
    with pytest.warns(hf.HawkesflowWarning, match="tracing never begins"):
        runs_of(TEAM, 1, 5, kernel=SHAPE)


def test_a_chance_that_passes_one_during_the_run_is_refused():
    with pytest.raises(hf.InputError, match=r"tracing\.probability passes 1 on day 10"):
        runs_of({"probability": {"type": "linear", "slope": 0.1}})
