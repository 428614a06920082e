"""The mean, R and growth in a population, against published values and an ODE."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hawkesflow as hf
from fixtures.populations import EVERYTHING, GAMMA, SEIR, exponential, italy, staged
from twins.compartments import seir

pytestmark = pytest.mark.usefixtures("quiet")
ALL = ["mean", "reproduction", "growth"]


def assert_within(found, expected, floor, tolerance=1e-4):
    gaps = np.abs(np.asarray(found) - np.asarray(expected))
    assert (gaps <= tolerance * np.maximum(np.abs(np.asarray(expected)), floor)).all()


@pytest.mark.parametrize("kernel", [GAMMA | {"r0": 1.5}, staged((2.5, 0), (exponential(3), 0.5))])
def test_the_final_sizes_of_three_ages_are_those_of_the_package_finalsize(kernel):
    sizes = [14_799_290, 16_526_302, 28_961_159]
    people = [{"size": n, "susceptibility": s} for n, s in zip(sizes, [1, 0.5, 0.5], strict=True)]
    model = hf.Model(
        immigrants={"count": 1},
        kernel=kernel,
        groups={name: {"population": each} for name, each in zip("abc", people, strict=True)},
        contacts=[
            [0.668125, 0.264433, 0.259659],
            [0.236799, 0.411438, 0.389832],
            [0.132687, 0.222452, 0.424212],
        ],
    )
    ds = hf.solve(model, days=[0, 1300])
    shares = ds.infected_mean_by_group.sel(day=1300) / ds.population_by_group
    assert_allclose(shares, [0.32850, 0.10532, 0.06995], rtol=1e-4)
    assert_allclose(ds.reproduction_number[0], 1.17176, rtol=1e-5)


def test_italys_ages_give_the_odes_size_and_peak(real_data):
    model = italy(real_data)
    ds = hf.solve(model, 0, 365, "mean")
    assert_allclose(ds.infected_mean[-1] / ds.population, 0.791956, rtol=1e-4)
    oldest = ds.sel(group="75+", day=365)
    assert round(float(oldest.infected_mean_by_group / oldest.population_by_group), 2) == 0.56
    infectious = {"infectious": {"delay": exponential(3), "stay": exponential(5)}}
    curve = hf.solve(model | {"outcomes": infectious}, 0, 120, "mean").infectious_current_mean
    assert (curve.idxmax(), curve.max()) == (93, pytest.approx(6_871_425, rel=1e-4))
    wrong = hf.solve(italy(real_data, transpose=True), days=[365], what="mean").sel(group="75+")
    assert round((wrong.infected_mean_by_group / wrong.population_by_group).item(), 2) == 0.39


def test_doses_waning_imports_settings_and_outcomes_follow_the_ode():
    ds, size = hf.solve(EVERYTHING, 0, 200, "mean"), np.array([40_000.0, 60_000.0])
    home, school = np.array([[2, 1.2], [0.8, 2]]), np.array([[3, 0], [0, 0]])
    radius = np.linalg.eigvals(home + school).max()
    ode = seir(
        ds.day.values,
        size=size,
        contacts=lambda t: (home + np.interp(t, [20, 30], [1, 0]) * school) / radius,
        first=np.array([1250, 1800]),
        latent=3,
        infectious=5,
        rate=0.5,
        immune=0.1,
        susceptibility=np.array([0.7, 1]),
        detection=0.02,
        imports=np.array([8, 12]),
        doses=np.array([400, 900]),
        coverage=0.6,
        efficacy=0.8,
        waning=60,
        admitted=np.array([0.05, 0.2]),
        to_bed=8,
        stay=6,
        fatal=0.25,
        to_death=10,
    )
    ode |= {"susceptible": ode["S"] + ode["S_v"], "active": ode["E"] + ode["I"]}
    ode["admissions_current"] = ode["beds"]
    for name in hf.Model(**EVERYTHING).count_names:
        assert_within(ds[f"{name}_mean_by_group"], ode[name], 10)
        assert_within(ds[f"{name}_mean"], ode[name].sum(axis=0), 10)


def test_the_sir_model_has_its_peak_its_r_and_its_growth():
    kernel = staged((exponential(14), 3 / 14))
    ds = hf.solve(
        {"immigrants": {"count": 1000}, "kernel": kernel, "population": 1e9},
        0,
        250,
        ALL,
        every=0.25,
    )
    assert_allclose(ds.active_mean.max() / 1e9, 1 - (1 + np.log(3)) / 3, rtol=1e-4)
    assert_allclose(ds.susceptible_mean + ds.infected_mean, 1e9, rtol=1e-12)
    share = ds.susceptible_mean.values / 1e9
    assert_allclose(ds.growth_rate, (3 * share - 1) / 14, atol=1e-8)
    # A case infected on day 100 meets the people of the days after it.
    ages = ds.day.values[400:] - 100
    expected = np.trapezoid(3 / 14 * np.exp(-ages / 14) * share[400:], ages)
    assert_allclose(ds.reproduction_number.sel(day=100), expected, rtol=2e-4)


@pytest.mark.slow
def test_identical_groups_equal_one_group_and_a_huge_population_equals_none(
    random_model, every_kind
):
    rng = np.random.default_rng(0)
    plain = random_model(0, every_kind).model_dump(mode="json")
    alone = hf.solve(plain, 0, 25, ALL)
    size, shares = 20 * float(alone.infected_mean[-1]) + 100, rng.dirichlet([5, 5, 5])
    groups = {name: {"population": size * x} for name, x in zip("abc", shares, strict=True)}
    # Every row has the same sum, so all groups are at the same risk.
    grouped = plain | {"groups": groups, "contacts": 7 * rng.dirichlet([1, 1, 1], 3)}
    pairs = [
        (alone, plain | {"population": 1e15}),
        (hf.solve(plain | {"population": size}, 0, 25, ALL), grouped),
    ]
    for expected, model in pairs:
        found = hf.solve(model, 0, 25, ALL)
        for name in ("infected_mean", "detected_mean", "active_mean"):
            assert_within(found[name], expected[name], 1e-3 * expected.infected_mean.values, 2e-4)
        assert_within(found.reproduction_number, expected.reproduction_number, 1e-3, 2e-4)
        assert_allclose(found.growth_rate, expected.growth_rate, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("contacts", [None, [[1.5, 0.3], [0.8, 0.6]]])
def test_groups_with_their_own_kernels_and_tests_grow_at_the_growth_rate(contacts):
    groups = {
        "a": {"population": 1e14},
        "b": {"population": 3e14, "kernel": SEIR, "detection": 0.05},
    }
    model = {"immigrants": {"count": 1}, "kernel": GAMMA, "groups": groups, "contacts": contacts}
    ds = hf.solve(model, 0, 100, ALL)
    daily = ds.infected_mean.diff("day").values
    assert_allclose(ds.growth_rate[-1], np.log(daily[-1] / daily[-2]), rtol=1e-4)
    matrix = np.array(contacts or [[0.25, 0.75]] * 2)
    offspring = [2, 0.5 / (1 + 3 * 0.05) / (1 / 5 + 0.05)]
    expected = np.linalg.eigvals(matrix * offspring).max() / np.linalg.eigvals(matrix).max()
    assert_allclose(ds.reproduction_number[0], expected, rtol=1e-4)


def test_a_sparse_ring_of_many_groups_is_one_group():
    names = [f"town{number}" for number in range(1000)]
    ring = {name: {name: 9, names[number - 1]: 1} for number, name in enumerate(names)}
    one = {"immigrants": {"count": 5000}, "kernel": SEIR}
    groups = {name: {"population": 1000} for name in names}
    found = hf.solve(
        one | {"groups": groups, "contacts": {"matrix": ring}}, days=[10, 20], what=ALL
    )
    expected = hf.solve(one | {"population": 1e6}, days=[10, 20], what=ALL)
    for name in ("infected_mean", "reproduction_number", "growth_rate"):
        assert_allclose(found[name], expected[name], rtol=2e-4)


def test_r_among_many_unlike_groups_is_the_largest_eigenvalue():
    rng = np.random.default_rng(0)
    matrix, open_shares = rng.random((60, 60)) ** 8, rng.random(60)
    people = [{"size": 1000, "immune": 1 - share, "depletion": False} for share in open_shares]
    groups = {f"g{number}": {"population": each} for number, each in enumerate(people)}
    model = {"immigrants": {"count": 1}, "kernel": GAMMA, "groups": groups, "contacts": matrix}
    radii = [
        np.abs(np.linalg.eigvals(each)).max() for each in (open_shares[:, None] * matrix, matrix)
    ]
    assert_allclose(
        hf.solve(model, 0, 2, "reproduction").reproduction_number, 2 * radii[0] / radii[1]
    )


def test_the_delta_kernel_is_a_chain_of_generations():
    model = {"immigrants": {"count": 10}, "kernel": {"type": "delta", "mean": 4.7, "r0": 3}}
    ds = hf.solve(model | {"population": {"size": 1000, "immune": 0.2}}, 0, 47, "mean")
    cases, left = [10.0], 790.0
    for _ in range(10):
        cases.append(left * -np.expm1(-3 * cases[-1] / 1000))
        left -= cases[-1]
    assert_allclose(ds.infected_mean, np.cumsum(cases)[(ds.day.values * 10) // 47], rtol=1e-9)


def test_imports_stop_when_nobody_is_left_and_no_count_passes_the_people():
    model = {
        "immigrants": {"rate": 7},
        "kernel": GAMMA | {"r0": 15},
        "population": {"size": 200, "immune": 0.25},
    }
    ds = hf.solve(model, 0, 60, "mean")
    assert (ds.infected_mean.max(), ds.susceptible_mean.min()) == (
        pytest.approx(150),
        pytest.approx(0, abs=1e-9),
    )
    assert ds.infected_mean.max() <= 150 and ds.susceptible_mean.min() >= 0


def test_herd_immunity_leaves_the_size_of_the_final_size_equation():
    model = {"immigrants": {"count": 1}, "kernel": {"type": "gamma", "mean": 12, "sd": 3, "r0": 15}}
    ds = hf.solve(model | {"population": {"size": 50_000, "immune": 0.8}}, days=[0, 400])
    size = optimize.brentq(lambda z: 1 + 9999 * -np.expm1(-15 * z / 50_000) - z, 100, 10_000)
    assert_allclose(ds.infected_mean[-1], size, rtol=1e-5)
    assert_allclose(ds.reproduction_number[0], 3, rtol=1e-3)


def test_outcomes_of_the_first_cases_follow_their_delays_exactly():
    outcomes = {
        "seen": {
            "after": "detected",
            "probability": {"type": "ramp", "start": 3, "end": 3, "before": 0.1, "after": 0.5},
            "delay": 2,
            "stay": 1,
        },
        "later": {"after": "seen", "delay": {"type": "gamma", "shape": 3, "scale": 2}},
    }
    model = {"immigrants": {"count": 100}, "kernel": staged((3, 0), detected_at_end=True)}
    ds = hf.solve(model | {"outcomes": outcomes}, 0, 20, "mean")
    assert_allclose(ds.seen_mean, 50 * (ds.day >= 5))
    assert_allclose(ds.seen_current_mean, 50 * (ds.day == 5), atol=1e-9)
    assert_allclose(ds.later_mean, 50 * stats.gamma(3, loc=5, scale=2).cdf(ds.day), atol=1e-6)
    assert (ds.infected_mean == hf.solve(model, 0, 20, "mean").infected_mean).all()


def test_a_probability_that_passes_1_during_the_run_is_refused():
    outcomes = {"seen": {"probability": {"type": "linear", "slope": 0.1}}}
    model = {"immigrants": {"count": 100}, "kernel": GAMMA, "outcomes": outcomes}
    assert hf.solve(model, 0, 9, "mean").seen_mean[-1] > 0
    with pytest.raises(hf.InputError, match="probability of seen passes 1 on day 10"):
        hf.solve(model, 0, 20, "mean")


@pytest.mark.parametrize(
    ("first", "people", "message"),
    [
        (1, 1e6, "chance decides"),
        (2000, 1e6, None),
        (1, {"size": 1e12, "depletion": False}, None),
        (1, {"size": 1e4, "depletion": False}, "more people are infected than there are"),
        (1e6, None, "than live on Earth"),
    ],
)
def test_a_mean_that_may_mislead_says_so(first, people, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hf.solve(
            {"immigrants": {"count": first}, "kernel": GAMMA, "population": people}, 0, 120, "mean"
        )
    assert [message in str(each.message) for each in caught] == [True] * bool(message)


@pytest.mark.parametrize("item", ["variance", "extinction", "distribution"])
def test_the_whole_law_needs_a_population_that_never_runs_out(item):
    model = {"immigrants": {"count": 1}, "kernel": GAMMA, "population": 1000}
    with pytest.raises(hf.InputError, match=r"depletion: false.*simulate"):
        hf.solve(model, 0, 10, item)


@pytest.mark.parametrize("call", [hf.solve, hf.simulate])
def test_first_cases_that_fall_to_an_immune_group_are_not_lost_in_silence(call):
    groups = {"young": {"population": 1000}, "old": {"population": {"size": 3000, "immune": 1}}}
    with pytest.warns(hf.HawkesflowWarning, match="never happen.*the group old"):
        result = call({"immigrants": {"count": 12}, "kernel": GAMMA, "groups": groups}, 0, 1)
    assert (result["susceptible_mean" if call is hf.solve else "susceptible"][..., 0] == 997).all()
