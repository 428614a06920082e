"""A model's capacity in plots, sentences and tables, and a what-if's peaks, on made-up runs."""

import datetime as dt
import json

import numpy as np
import pytest
import xarray as xr

from hawkesflow.query.variables import Selection
from hawkesflow.store.attributes import day_coordinates
from hawkesflow.views.findings.capacity import capacity_findings
from hawkesflow.views.plots.fans import Look, fan_chart
from hawkesflow.views.report.populations import beds_section

GROWING = {"type": "piecewise", "interpolation": "step", "points": [[0, 100], [15, 300]]}
MODEL = {
    "immigrants": {"count": 1},
    "kernel": {"type": "gamma", "mean": 5, "sd": 2},
    "outcomes": {"beds": {"stay": 5}},
    "groups": {
        "city": {"population": {"size": 2000}, "outcomes": {"beds": {"capacity": GROWING}}},
        "coast": {"population": {"size": 500}, "outcomes": {"beds": {"capacity": 20}}},
    },
}


@pytest.fixture(scope="module")
def what_if():
    """An old wave until the branch on day 10. Then four draws peak on day 13, and one runs away.

    The city has 90 beds in use at those peaks, and the coast 30.
    """
    days = np.arange(21)
    draws = np.array([*[30 - 3.0 * abs(days - 13)] * 4, 2.0 ** (days - 5)])
    beds = np.where(days < 10, 1e6, draws)[:, None] * np.array([[3], [1]])
    spec = {"time": {"origin": "2030-01-01"}, "model": MODEL}
    return xr.Dataset(
        {
            "beds_current_mean": (("draw", "day"), beds.sum(1)),
            "beds_current_mean_by_group": (("draw", "group", "day"), beds),
            "population_by_group": ("group", [2000.0, 500]),
            "population": 2500.0,
            "status": ("draw", np.ones(5, "int8")),
        },
        {"draw": ("draw", range(5), {"design": "draws"}), "group": ["city", "coast"]}
        | day_coordinates(days, dt.date(2030, 1, 1)),
        {"spec": json.dumps(spec), "branch": 10},
    )


def capacities_in(selection, by=None, **look):
    chart = fan_chart(selection, "beds_current", by, Look(**look))
    return [each.y.tolist() for each in chart.marks if each.label.startswith("Capacity")]


def test_a_plot_draws_the_models_capacity_by_day_and_group_unless_it_is_given_one(what_if):
    whole = Selection.of(what_if)
    assert capacities_in(whole) == [[120] * 15 + [320] * 6]
    assert capacities_in(whole, capacity=50) == [[50]]
    by_group = capacities_in(whole.split().as_rates(1000), "group")
    assert by_group == [[50] * 15 + [150] * 6, [40]]


def test_the_lead_gives_the_chance_and_the_day_and_names_a_group_that_has_no_room(what_if):
    whole, group = capacity_findings(Selection.of(what_if), {})
    assert whole.endswith("pass capacity from 11 January 2030 on is 20%.")
    assert group.endswith("pass its own capacity is coast: 100% (median: 11 Jan 2030).")
    (given,) = capacity_findings(Selection.of(what_if), {"beds_current": 110})
    assert given.endswith("pass 110 from 11 January 2030 on is 100% (median: 14 Jan 2030).")


def test_a_peaks_height_and_date_are_those_of_the_same_curves(what_if):
    section = beds_section({"": (Selection.of(what_if), None)}, {"beds_current": None})
    ((caption, table),) = section.tables.values()
    assert "from 11 January 2030 on" in caption
    height, _, date, chance, first = table.iloc[0]
    assert (height, date, chance, first) == ("120", "14 Jan 2030", "20%", "never")
