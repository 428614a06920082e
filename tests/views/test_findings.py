"""The sentences that open a report, against figures that are worked out by hand."""

import warnings

import numpy as np
import pytest
import xarray as xr

from hawkesflow.errors import HawkesflowWarning
from hawkesflow.query.questions import Question, answer
from hawkesflow.query.variables import Selection
from hawkesflow.store.attributes import day_coordinates
from hawkesflow.views import phrases
from hawkesflow.views.findings.estimates import of_fit
from hawkesflow.views.findings.sweeps import sweep_findings


def shifted(finals, dims=(), **coordinates):
    """A sweep of three shifts, whose infections rise evenly to their final values on day 120."""
    values = np.asarray(finals, dtype=float)[..., None] * np.linspace(0, 1, 121)
    name = "infected" if "replicate" in dims else "infected_mean"
    axes = ("delta", *(each for each in dims if each != "replicate"))
    about = {"path": "modulation.shift", "long_name": "Lockdown shift", "units": "days"}
    return xr.Dataset(
        {
            name: (("delta", *dims, "day"), values, {"units": "cases"}),
            "status": (axes, np.ones(values.shape[: len(axes)], "int8")),
        },
        day_coordinates(range(121), np.datetime64("2020-02-24").item())
        | {"delta": ("delta", [-7, 0, 7], about), **coordinates},
    )


def test_a_shift_is_told_in_days_against_the_baseline():
    assert sweep_findings(Selection.of(shifted([315_000, 1_500_000, 7_200_000]))) == [
        "Seven days earlier: 79% fewer infections by 23 June 2020; "
        "seven days later: 4.8 times as many.",
        "The baseline (Lockdown shift = 0 days) has about 1.5 million infections by 23 June 2020.",
    ]


def test_the_interval_of_a_what_if_is_that_of_its_draws():
    base = np.full(201, 1000.0)
    ratios = np.linspace(0.3, 0.7, 201) + 0.001
    draws = ("draw", np.arange(201), {"design": "draws"})
    store = shifted([base * ratios, base, base], ["draw"], draw=draws)
    assert sweep_findings(Selection.of(store))[0] == (
        "Seven days earlier: 50% fewer infections by 23 June 2020 (95% interval: 30% to 69%)."
    )


def test_an_effect_within_chance_says_that_it_may_go_either_way():
    runs = [[90, 112, 95, 107], [100] * 4, [100] * 4]
    first = sweep_findings(Selection.of(shifted(runs, ["replicate"])))[0]
    assert "1.0% more infections" in first and "15.3% fewer to 17.3% more" in first


def test_outbreaks_that_die_out_are_counted_apart():
    runs = np.tile([3] * 7 + [9000] * 13, (3, 1))
    second = sweep_findings(Selection.of(shifted(runs, ["replicate"]), "delta=0"))[1]
    assert "3 to 9,000 in 90% of runs; 35% stay under 100" in second
    runs[0, :17] = 3
    first = sweep_findings(Selection.of(shifted(runs, ["replicate"])))[0]
    assert first.startswith("The chance of more than 100 infections by 23 June 2020 is 15% ")
    assert "5% to 36%) with Lockdown shift = -7 days; 65% (43% to 82%) with 0 days" in first


def test_one_scenario_opens_with_its_chance_though_few_runs_die_out():
    runs = np.tile([1] * 4 + [9400] * 96, (3, 1))
    first, second = sweep_findings(Selection.of(shifted(runs, ["replicate"]), "delta=0"))
    assert first == (
        "The chance of more than 100 infections by 23 June 2020 is 96% (95% interval: 90% to 98%). "
        "Such an outbreak typically has 9,400."
    )
    assert second.startswith("On average 9,020 infections")


def test_one_extreme_draw_does_not_decide_a_what_if():
    base, draws = np.full(40, 1000.0), ("draw", np.arange(40), {"design": "draws"})
    earlier = np.r_[np.linspace(750, 850, 39), 5000]
    store = shifted([earlier, base, base], ["draw"], draw=draws)
    assert sweep_findings(Selection.of(store))[0].startswith("Seven days earlier: 20% fewer")
    question = Question(["mean"], baseline="delta=0", over="draw")
    with pytest.warns(HawkesflowWarning, match="ratio is 0.91, but 0.80 in the median draw"):
        answer(Selection.of(store, day=120), ["infected"], question)
    with warnings.catch_warnings(action="error"):
        answer(Selection.of(store.isel(draw=slice(39)), day=120), ["infected"], question)


def test_a_town_is_told_its_deaths_and_beds(town):
    deaths = town.deaths.sel(day=60).mean("replicate").values
    beds = town.admissions_current.max("day").mean("replicate").values
    last = sweep_findings(Selection.of(town))[-1]
    assert last.startswith(f"With Doses = 0 a day: {deaths[0] / deaths[1] - 1:.0%} more deaths")
    assert last.endswith(f"a peak of {beds[0]:.0f} current admissions against {beds[1]:.0f}.")


def test_a_report_with_a_capacity_opens_with_the_chance_of_passing_it(town, tmp_path):
    peaks = town.admissions_current.max("day").values
    limit = float(np.sort(peaks[0])[4])
    shares = [phrases.share_text(each) for each in (peaks > limit).mean(axis=1)]
    text = town.hawkes.report(tmp_path / "a.html", capacity=limit).read_text()
    said = f"The chance that current admissions ever pass {limit:,g} is {shares[0]} with Doses = 0"
    assert (
        text.index(said) < text.index(f"; {shares[1]} with Doses = 1000") < text.index("The base")
    )


@pytest.mark.slow
def test_a_fit_is_told_r_where_its_data_end(fitted):
    end = fitted.sel(day=fitted.observed_count.dropna("day").day[-1])
    low, *_, high = end.reproduction_number_band.values
    first = next(of_fit(fitted.compute()))
    assert first.startswith(f"R is {float(end.reproduction_number):.2f} on ")
    assert f"(90% interval: {low:.2f} to {high:.2f})" in first


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (phrases.with_margin(1_598_742, 22_840), "1,599,000 ± 23,000"),
        (phrases.with_margin(3.14159, 0.0234), "3.142 ± 0.023"),
        (phrases.rough(999_600), "1 million"),
        (phrases.between(1.33e6, 1.67e6), "1.33 to 1.67 million"),
        (phrases.between(37.41e6, 37.44e6), "37.41 to 37.44 million"),
        (phrases.share_text(0.998), "over 99%"),
    ],
)
def test_numbers_have_the_digits_that_are_known(text, expected):
    assert text == expected


def test_what_is_counted_is_a_plural_whatever_its_name():
    plurals = ["deaths", "icu_admissions", "deaths_in_care", "beds_current", "closure_days"]
    assert not any(phrases.noun(name).endswith("cases") for name in plurals)
    assert phrases.noun("cases_mean") == "cases"
    assert phrases.noun("icu_current") == "current icu cases"
    for name in ("icu", "severe", "sepsis", "rabies", "ards", "ricoveri"):
        assert phrases.noun(name) == f"{name} cases"


def test_groups_are_compared_for_their_size(town):
    young, old = town.infected_by_group.sel(doses=0, day=60).mean("replicate").values / [4, 6]
    first = sweep_findings(Selection.of(town, "doses=0 and group=young,old"))[0]
    assert f"old: {1 - old / young:.0%} fewer infections per 100,000 people" in first
