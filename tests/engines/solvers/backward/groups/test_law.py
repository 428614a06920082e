"""The variance, extinction and distribution of total infections, for groups without depletion."""

import numpy as np
import pytest
from scipy import integrate, stats

import hawkesflow as hf
from fixtures.populations import assert_mean_is, exponential, staged
from hawkesflow.engines.simulators.simulator import simulate
from hawkesflow.engines.solvers.backward import generating_function
from hawkesflow.engines.solvers.backward.groups import blocks as group_blocks
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.model.process import Model

LAW = ("variance", "extinction", "distribution")
ENDLESS = {"depletion": False}


def values(model, days, *what, **options):
    result = solve(model, 0, days, what, **options)
    assert not [each for each in result.warnings if "than there are" not in each]
    return result.values


def ramp(start, end, before, after):
    return {"type": "ramp", "start": start, "end": end, "before": before, "after": after}


def grouped(groups, contacts=None, **parts):
    """Groups of a million, unless they say otherwise."""
    named = {f"g{number}": each for number, each in enumerate(groups)}
    return Model(population=ENDLESS | {"size": 1e6}, groups=named, contacts=contacts, **parts)


def assert_same_law(found, expected):
    for name in "infected_sd", "detected_sd":
        np.testing.assert_allclose(found[name], expected[name], rtol=4e-3, atol=1e-6)
    name = "extinction_probability"
    np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-3)
    name = "infected_quantile"
    np.testing.assert_allclose(found[name], expected[name], rtol=2e-3, atol=1)


@pytest.mark.parametrize(
    ("dispersion", "first", "expected"),
    [(None, 0, 0.240424), (None, 1, 0.642516), (0.3, 0, 0.762800), (0.3, 1, 0.895060)],
)
def test_the_chance_of_dying_out_from_one_case_of_each_group(dispersion, first, expected):
    kernel = {"type": "gamma", "mean": 5, "sd": 2, "r0": 1.715207, "dispersion": dispersion}
    groups = [{"immigrants": {"count": int(group == first)}} for group in range(2)]
    model = grouped(groups, [[1.5, 0.3], [0.8, 0.6]], kernel=kernel)
    found = values(model, [150], "extinction")["extinction_probability"]
    assert found == pytest.approx(expected, abs=1e-4)


def test_identical_groups_are_one_group(random_model, every_kind):
    plain = random_model(3, every_kind, testing=True, imports=True)
    plain = plain.model_copy(update={"immigrants": Model(**FEW_CASES).immigrants})
    groups = [{"population": size} for size in (1e6, 2e6, 4e6)]
    # Each row has the same sum and the matrix is reciprocal, so every case has the same children.
    model = grouped(groups, [[2, 2, 4], [1, 5, 2], [1, 1, 6]], **plain.model_dump())
    days = [0, 3, 9, 14]
    assert_same_law(values(model, days, *LAW), values(plain, days, *LAW))


FEW_CASES = {
    "immigrants": {"count": 2.5, "rate": ramp(2, 6, 0.3, 0)},
    "kernel": {"type": "covid19"},
}


def test_one_population_scales_the_modulation():
    people = ENDLESS | {"size": 1e6, "immune": 0.25, "susceptibility": ramp(3, 8, 1, 0.5)}
    expected = values(Model(**FEW_CASES, modulation=ramp(3, 8, 1.5, 0.75)), [5, 12], *LAW)
    outcomes = {"deaths": {"probability": 0.1}}
    alone = Model(**FEW_CASES, modulation=2, population=people, outcomes=outcomes)
    assert_same_law(values(alone, [5, 12], *LAW), expected)
    halves = Model(**FEW_CASES, modulation=2, population=people, groups={"a": {}, "b": {}})
    assert_same_law(values(halves, [5, 12], *LAW), expected)


HOME, SCHOOL = np.array([[2, 1.0], [0.4, 1.5]]), np.array([[3.0, 0], [0.5, 0]])
UNLIKE = grouped(
    [
        {
            "population": {"size": 1e6, "susceptibility": ramp(0, 10, 0.6, 1)},
            "kernel": staged((exponential(2), 0), (exponential(3), 0.9), detected_at_end=True),
            "immigrants": {"count": 2},
        },
        {
            "population": {"size": 3e6, "immune": 0.3},
            "modulation": ramp(4.3, 4.3, 1.2, 0.7),
            "detection": 0.1,
            "immigrants": {"count": 0.7, "poisson": True, "rate": ramp(1, 5, 0.2, 0)},
        },
    ],
    {"home": HOME.tolist(), "school": {"matrix": SCHOOL.tolist(), "modulation": ramp(6, 9, 1, 0)}},
    kernel=staged((exponential(4), 0.6)),
    immigrants={"count": 1},
)


def kolmogorov(day, infected, detected=0.0, extinct=False):
    """E[exp(z₁·infected + z₂·detected)] for UNLIKE, from the backward equations of its states."""
    sizes, radius = np.array([1e6, 3e6]), np.linalg.eigvals(HOME + SCHOOL).real.max()

    def slopes(time, state, is_past):
        latent, infectious, other, _ = state
        children = np.zeros(2) if is_past else np.exp(infected) * np.array([latent, other])
        contacts = (HOME + SCHOOL * np.interp(time, [6, 9], [1, 0])) / radius
        catching = sizes * [np.interp(time, [0, 10], [0.6, 1]), 0.7]
        gains = (catching * (children - 1)) @ contacts / sizes * [1, 1.2 if time < 4.3 else 0.7]
        found = 1 if is_past else np.exp(detected)
        return -np.array(
            [
                (infectious - latent) / 2,
                0.9 * gains[0] * infectious + (found - infectious) / 3,
                0.6 * gains[1] * other + (1 - other) / 4 + 0.1 * (found - other),
                np.interp(time, [1, 5], [0.2, 0]) * (children[1] - 1),
            ]
        )

    state = np.array([1, 1, 1, 0], complex)
    for span, is_past in [((day + 80, day), True)] * extinct + [((day, 0), False)]:
        ode = integrate.solve_ivp(slopes, span, state, args=(is_past,), rtol=1e-10, atol=1e-12)
        state = ode.y[:, -1]
    young, old = np.exp(infected) * state[[0, 2]]
    return young**2 * np.exp(0.7 * (old - 1) + state[3]) * (young + 3 * old) / 4


def test_groups_that_differ_in_everything_follow_kolmogorovs_equations():
    days, step = [3, 12], 1e-3
    found = values(UNLIKE, days, "variance", "extinction")
    for index, day in enumerate(days):
        for name, z in ("infected_sd", (1j * step, 0)), ("detected_sd", (0, 1j * step)):
            expected = np.sqrt(-2 * np.log(abs(kolmogorov(day, *z)))) / step
            assert found[name][index] == pytest.approx(expected, rel=4e-3)
        expected = kolmogorov(day, 0, extinct=True).real
        assert found["extinction_probability"][index] == pytest.approx(expected, abs=1e-3)
    z = np.array([-0.3, 0.01, -0.05 + 0.4j])
    expected = np.log([kolmogorov(12, each) for each in z])
    np.testing.assert_allclose(np.log(hf.mgf(UNLIKE, 0, 12, z)), expected, rtol=1e-4)
    first, second = hf.cumulants(UNLIKE, 0, 12, 2).values
    assert first == pytest.approx(np.angle(kolmogorov(12, 1e-5j)) / 1e-5, rel=1e-3)
    assert second == pytest.approx(found["infected_sd"][1] ** 2, rel=8e-3)
    chances = hf.size_probabilities(UNLIKE, 0, 12, 40).values
    assert chances @ np.exp(-0.3 * np.arange(41)) == pytest.approx(np.exp(expected[0]), abs=1e-5)


def delta(mean, r0):
    return {"type": "delta", "mean": mean, "r0": r0}


def test_two_delta_kernels_keep_their_instants():
    """A's children are B's after 2.5 days, and theirs are A's 2.5001 days later: not by day 5."""
    groups = [{"immigrants": {"count": 1}}, {"kernel": delta(2.5001, 0.5)}]
    model = grouped(groups, [[0, 1], [1, 0]], kernel=delta(2.5, 2))
    found = values(model, [2.4, 2.5, 5, 5.1], "variance", "extinction")
    np.testing.assert_allclose(found["infected_sd"] ** 2, [0, 2, 2, 2 * (0.5 + 1.5**2)], atol=1e-6)
    childless = np.exp(-0.5)
    expected = np.exp(2 * (np.array([0, childless, childless, childless ** -np.expm1(-2)]) - 1))
    np.testing.assert_allclose(found["extinction_probability"], expected, atol=1e-9)


def test_a_delta_kernel_that_narrowly_misses_the_nodes_does_not_hide_its_error():
    parts = {"kernel": delta(5.03, 2), "immigrants": {"rate": ramp(10, 10, 0.3, 0)}}
    parts |= {"detection": 0.05, "modulation": ramp(15.01, 15.01, 1, 0.2)}
    days, pair = np.arange(21), grouped([{}, {}], [[2, 1], [1, 2]], **parts)
    assert_same_law(values(pair, days, *LAW), values(Model(**parts), days, *LAW))


def test_two_factors_that_jump_together_between_nodes_do_not_hide_their_error():
    """The school opens just as the children stop catching anything, so nobody is infected."""
    children = {"population": {"susceptibility": ramp(2.01, 2.01, 1, 0)}}
    school = {"matrix": [[1]], "modulation": ramp(2.01, 2.01, 0, 1)}
    model = grouped([children], {"school": school}, **FEW_CASES | {"immigrants": {"count": 1}})
    assert values(model, [0], "extinction")["extinction_probability"] == pytest.approx(1, abs=1e-3)


def test_onsets_that_rounding_would_split_are_not_guessed(monkeypatch):
    """Children born on day 5 are all detected on day 8."""
    monkeypatch.setattr(generating_function, "_MOST_WORK", 1e6)
    groups = [{"immigrants": {"count": 1}}, {"kernel": staged((3, 0), detected_at_end=True)}]
    found = solve(grouped(groups, [[1, 0], [1, 0]], kernel=delta(5, 1)), 0, [7, 8, 9], ["variance"])
    np.testing.assert_allclose(found.values["detected_sd"], [0, np.nan, 1], atol=1e-6)
    np.testing.assert_allclose(found.values["infected_sd"], np.sqrt(2))
    assert "standard deviation did not reach" in found.warnings[-1]


def test_every_kind_of_kernel_at_once_agrees_with_the_exact_engine():
    groups = [
        {"kernel": delta(2.7, 1.6) | {"dispersion": 2}, "detection": 0.05},
        {"kernel": {"type": "uniform", "mean": 2, "r0": 2, "dispersion": 0.5}, "population": 2e6},
        {"kernel": staged((1.3, 0), (exponential(2), 0.8), detected_at_end=True)},
        {"detection": ramp(0, 8, 0, 0.2), "immigrants": {"rate": ramp(0, 4, 0.3, 0)}},
    ]
    model = grouped(
        groups,
        [[2, 1, 0, 1], [1, 2, 1, 0], [1, 0, 2, 1], [0, 1, 1, 2]],
        kernel={"type": "gamma", "mean": 3, "sd": 1, "r0": 1.5},
        immigrants={"count": 2.3},
        modulation=ramp(6, 10, 1, 0.3),
    )
    days, levels = np.array([0, 3, 6, 12]), np.array([0.25, 0.5, 0.9])
    found = values(model, days, "mean", *LAW, quantiles=levels)
    runs = simulate(model, 0, days, replicates=range(20_000), seed=1, engine="exact", end=40).values
    for name in "infected", "detected":
        assert_mean_is((runs[name] - found[f"{name}_mean"]) ** 2, found[f"{name}_sd"] ** 2)
    assert_mean_is(runs["last_infection"][:, None] <= days, found["extinction_probability"])
    sizes, slack = runs["infected"][:, None], 4.5 * np.sqrt(levels * (1 - levels) / 20_000)
    assert (levels + slack > (sizes < found["infected_quantile"]).mean(axis=0).T).all()
    assert (levels - slack < (sizes <= found["infected_quantile"]).mean(axis=0).T).all()


def test_a_shared_count_is_spread_evenly_and_keeps_its_total():
    """Of 500 cases in 1,000 groups, every other group has one: all that infect, or none of them."""
    groups = [{"modulation": number % 2} for number in range(1000)]
    model = grouped(groups, kernel=delta(1, 0.01), immigrants={"count": 500})
    expected = stats.poisson.pmf(np.arange(20), 5) / 2 + (np.arange(20) == 0) / 2
    chances = hf.size_probabilities(model, 0, 1, 519).values
    np.testing.assert_allclose(chances, np.append(np.zeros(500), expected), atol=2e-6)


def ring(count, **parts):
    names = [f"g{number}" for number in range(count)]
    matrix = {name: {name: 3, names[at - 1]: 1} for at, name in enumerate(names)}
    return grouped([{}] * count, {"near": {"matrix": matrix}}, **FEW_CASES | parts)


def test_questions_in_several_batches_and_groups_in_several_blocks_change_nothing(monkeypatch):
    monkeypatch.setattr(group_blocks, "_BATCH_BYTES", 0)
    days = np.arange(4.0)
    found, expected = (values(m, days, "variance") for m in (ring(150), Model(**FEW_CASES)))
    np.testing.assert_allclose(found["infected_sd"], expected["infected_sd"], rtol=4e-3)


def test_the_work_follows_the_entries_and_is_bounded(monkeypatch):
    def work(count):
        return group_blocks.GroupPasses(ring(count), 0, 50, None).work(np.ones(1), np.array([50]))

    assert work(400) == pytest.approx(10 * work(40))
    monkeypatch.setattr(generating_function, "_MOST_WORK", 1e4)
    result = solve(ring(40), 0, [2000], ["extinction"])
    assert "its error is unknown" in result.warnings[0]


@pytest.mark.parametrize(
    "call",
    [
        lambda model: hf.solve(model, 0, 5, "extinction"),
        lambda model: hf.mgf(model, 0, 5, -1),
        lambda model: hf.cumulants(model, 0, 5),
        lambda model: hf.size_probabilities(model, 0, 5, 10),
    ],
)
def test_a_population_that_runs_out_is_refused(call):
    for model in (
        Model(**FEW_CASES, population=1000),
        grouped([{}, {"population": {"depletion": True}}], **FEW_CASES),
    ):
        with pytest.raises(hf.InputError, match=r"depletion: false.*simulate"):
            call(model)
