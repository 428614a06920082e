from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hawkesflow as hf
from hawkesflow.spec.experiment import read_experiment

pytestmark = pytest.mark.filterwarnings("ignore::hawkesflow.errors.HawkesflowWarning")
AGES = {"0-19": {"population": 2000}, "20-64": {"population": 6000}, "65+": {"population": 2000}}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def dated(values, start="2030-01-01", freq="D", date="date", title="n"):
    return pd.DataFrame({date: pd.date_range(start, periods=len(values), freq=freq), title: values})


def table(content, **keys):
    if isinstance(content, str):
        Path("t.csv").write_text(content)
    return {"type": "table", "path": "t.csv" if isinstance(content, str) else content} | keys


def model_of(sweep=None, **parts):
    model = {"immigrants": {"count": 1}, "kernel": {"type": "influenza"}} | parts
    spec = {"time": {"end": 100, "origin": "2030-01-01"}, "model": model, "sweep": sweep}
    return read_experiment(spec).grid.model((0,) * bool(sweep))


def doses(content, **keys):
    people = {"size": 1e6, "vaccination": {"doses": table(content, **keys)}}
    return model_of(population=people).population.vaccination.doses


def total(profile):
    return profile(np.arange(100) + 0.5).sum()


@pytest.mark.parametrize(
    ("content", "keys", "given"),
    [
        (dated([7000] * 15, "2030-01-07", "7D", "week_ending"), {}, 100_000),
        (dated([7000] * 3, "2030-01-07", "7D"), {"interpolation": "step"}, 20_000),
        (dated([7000] * 3, "2030-01-07", "7D", "week_starting"), {}, 21_000),
        ("year,week,n\n2030,2,700\n2030,3,1400\n", {}, 2100),
        ("month,n\n2030-02,2800\n2030-03,3100\n", {}, 5900),
        (dated([1000] * 10, "2030-01-31"), {}, 10_000),
        (dated(np.arange(101) * 1000), {}, 100_000),
        (dated(np.arange(101) * 1000), {"cumulative": False}, 5_050_000),
        (dated(np.arange(1, 11) * 100, "2030-02-01", title="cum_doses"), {}, 1000),
        (dated([50, np.nan, 200, 190, 300], "2030-02-01"), {"cumulative": True}, 300),
        (dated([10] * 30), {"from": "2030-01-11", "to": 14}, 50),
        ("day,n\n10,5\n11,5\n12,5\n60,5\n61,5\n", {}, 25),
        ("id,date\n1,2030-02-01\n2,2030-02-01\n3,2030-02-09\n", {"count_rows": True}, 3),
        ("day,n\n0,10\n50,0\n", {"per_day": True}, 250),
        ("day,rate\n0,10\n50,0\n", {}, 250),
    ],
    ids=lambda _: "",
)
def test_doses_are_counts_of_their_periods_and_none_come_outside_them(content, keys, given):
    assert total(doses(content, **keys)) == pytest.approx(given)


def test_a_count_falls_in_the_days_that_end_on_its_date_and_so_do_imports():
    weekly = table(dated([14, 28], "2030-01-15", "7D"))
    rate = model_of(immigrants={"rate": weekly}).immigrants.rate
    assert rate([6.9, 7, 13.9, 14, 20.9, 21]).tolist() == [0, 2, 2, 4, 4, 0]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (dated(np.arange(1, 21) * 10), "looks cumulative"),
        (dated(np.arange(101) * 1000), "more doses than there are people"),
        (dated([70] * 3, freq="7D"), "give `per_day: true`"),
        (dated([5] * 9, "2029-12-28"), "20 come before time.start"),
        (dated([5] * 9, "2031-01-01"), "wholly outside the run"),
        (dated([5, 6, np.nan, 5]), "no value for 2030-01-03. They are taken as 0"),
        (
            dated([9] * 9).assign(status=["final"] * 8 + ["provisional"]),
            "incomplete. They are used",
        ),
    ],
    ids=lambda _: "",
)
def test_what_is_assumed_of_doses_is_said(content, said):
    with pytest.warns(hf.HawkesflowWarning, match=said):
        doses(content)


def test_a_level_skips_gaps_and_does_not_hold_a_provisional_last_value():
    level = table("date;n\n2029-12-31;0,5\n2030-01-01;NA\n2030-01-02;1,25\n")
    assert model_of(modulation=level).modulation.points == ((-1, 0.5), (1, 1.25))
    flagged = table(dated([1] * 8 + [0.1]).assign(status=["final"] * 8 + ["provisional"]))
    with pytest.warns(hf.HawkesflowWarning, match="set aside"):
        assert model_of(modulation=flagged).modulation(50) == 1
    assert model_of(modulation=flagged | {"to": 9}).modulation(50) == 0.1
    weekly = table(dated([1, 2], "2030-01-07", "7D"), period="week", interpolation="step")
    assert model_of(modulation=weekly).modulation.points == ((0, 1), (7, 2))
    with pytest.raises(hf.InputError, match="`cumulative` is for counts"):
        model_of(modulation=level | {"cumulative": True})
    with pytest.raises(hf.InputError, match=r"time\.origin"):
        hf.Model(immigrants={"count": 1}, kernel={"type": "influenza"}, modulation=level)


def by_group(counts, **keys):
    parts = (dated([n] * 2, "2030-01-15", "7D").assign(who=who) for who, n in counts.items())
    return table(pd.concat(parts), column="n", by="who", **keys)


def doses_of_groups(counts, groups=AGES, **parts):
    people = {"vaccination": {"doses": by_group(counts), "efficacy": 0.5}}
    model = model_of(groups=groups, population=people, **parts)
    assert total(model.population.vaccination.doses) == 0
    return [total(group.population.vaccination.doses) for group in model.members()]


def test_doses_by_group_are_shared_by_people_where_the_bands_differ():
    with pytest.warns(hf.HawkesflowWarning, match="'Insgesamt' fit no group"):
        given = doses_of_groups({"Insgesamt": 100, "[20,65)": 30, "65 plus": 70})
    assert given == pytest.approx([0, 60, 140])
    # Of those aged 15 to 34, 5 / 20 * 2000 are under 20 and 15 / 45 * 6000 are older.
    assert doses_of_groups({"15-34": 50, "35-64": 10, "65-79": 7, "80+": 3}) == pytest.approx(
        [20, 100, 20]
    )
    sides = {"regions": {"N": {"population": 300}, "S": {"population": 100}}, "ages": AGES}
    crossed = {"type": "regions_by_ages"} | sides
    assert doses_of_groups({"S": 50}, crossed) == pytest.approx([0, 0, 0, 20, 60, 20])
    assert doses_of_groups({"65+": 50}, crossed) == pytest.approx([0, 0, 75, 0, 0, 25])


def test_an_axis_cannot_pass_by_the_doses_of_the_groups():
    sweep = {"x": {"cases": {"none": {"population.vaccination.doses": 0}}}}
    with pytest.raises(hf.InputError, match="read `by` group"):
        doses_of_groups({"65+": 7}, sweep=sweep)


def test_capacities_by_group_must_cover_every_group():
    def capacities(beds):
        outcomes = {"icu": {"stay": 5, "capacity": by_group(beds)}}
        groups = {"N": {"population": 300}, "S": {"population": 100}}
        members = model_of(groups=groups, outcomes=outcomes).members()
        return [group.outcomes["icu"].capacity(99) for group in members]

    assert capacities({"s": 8, "n": 20}) == [20, 8]
    with pytest.raises(hf.InputError, match="'S' has no rows"):
        capacities({"N": 20})
