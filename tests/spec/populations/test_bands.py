from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hawkesflow as hf
from hawkesflow.engines.numerics.mixing import matrix_of

pytestmark = pytest.mark.filterwarnings("error::hawkesflow.errors.HawkesflowWarning")
PEOPLE = "age,n,risk\n0-9,100,0.1\n10-19,300,0.2\n20-39,400,0.3\n40+,200,0.6\n"
# Reciprocal: its totals are [[400, 300, 200, 0], [300, 1500, 600, 0], ...].
FINE = np.array([[4, 3, 2, 0], [1, 5, 2, 0], [0.5, 1.5, 3, 1], [0, 0, 2, 2]])
JOINED = [[2500 / 400, 800 / 400], [800 / 600, 2400 / 600]]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(name, text):
    Path(name).write_text(text)
    return {"path": name}


def model_of(contacts=None, columns=None, people=PEOPLE, **keys):
    groups = {"type": "table", "bands": [0, 20], **file("people.csv", people), **keys}
    return hf.Model(
        immigrants={"count": 1},
        kernel={"type": "influenza"},
        outcomes={"ill": {"probability": 0}, "dead": {"after": "ill", "probability": 0}},
        groups=groups | {"columns": {"population": "n"} | (columns or {})},
        contacts=contacts,
    )


def sizes(model):
    return [group.population.size for group in model.members()]


def chances(model, name):
    return [group.outcomes[name].probability.value for group in model.members()]


def matrix(model, name="all"):
    return matrix_of(model.contacts[name], tuple(model.groups), np.array(sizes(model)))


def test_sizes_add_up_and_a_probability_is_averaged_over_those_whom_it_concerns():
    risks = file("r.csv", "age,p\n0-14,0.1\n15-29,0.2\n30+,0.5\n") | {"column": "p"}
    columns = {"outcomes.dead.probability": risks, "outcomes.ill.probability": "risk"}
    model = model_of(columns=columns, **{"20+": {"population": {"immune": 0.5}}})
    assert (list(model.groups), sizes(model)) == (["0-19", "20+"], [400, 600])
    assert model.members()[1].population.immune == 0.5
    assert chances(model, "ill") == pytest.approx([70 / 400, 240 / 600])
    # The ill are 10 + 30 under 15, 30 + 60 from 15 to 29, and 60 + 120 older.
    assert chances(model, "dead") == pytest.approx([(4 + 6) / 70, (12 + 90) / 240])


def test_single_years_are_ages_too():
    people = "age,n\n" + "".join(f"{age},{age + 1}\n" for age in range(30)) + "30+,7\n"
    assert sizes(model_of(people=people)) == [210, 262]


def test_a_matrix_comes_to_the_bands_in_any_form():
    labels = ["[0,10)", "[10,20)", "[20,40)", "[40,Inf)"]
    frame = pd.DataFrame(FINE, labels, labels)
    for contacts in (
        FINE,
        JOINED,
        frame.iloc[::-1],
        frame.stack().reset_index(),
        file("bare.csv", pd.DataFrame(FINE).to_csv(header=False, index=False)),
        {"matrix": frame.T, "transpose": True},
        {"matrix": FINE / [100, 300, 400, 200], "per_capita": True},
        {"matrix": (FINE / [100, 300, 400, 200]).T, "per_capita": True, "transpose": True},
    ):
        np.testing.assert_allclose(matrix(model_of(contacts)), JOINED)


def test_a_matrix_with_wider_bands_is_shared_by_people():
    wide = pd.DataFrame([[8, 1], [4, 2]], ["0-39", "40+"], ["0-39", "40+"])
    expected = [[4, 5], [(400 * 4 + 200 * 2) / 600, (400 * 5 + 200 * 4) / 600]]
    np.testing.assert_allclose(matrix(model_of(wide)), expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bands": [20, 0]}, "in order"),
        ({"bands": [10, 20]}, "leaves out those under 10"),
        ({"people": PEOPLE + "unknown,3,0\n"}, "'unknown' is no age"),
        ({"people": PEOPLE + "18+,3,0\n"}, "overlap"),
        ({"columns": {"detection": {"path": "r.csv", "column": "p"}}}, "no row for the age 10"),
    ],
)
def test_ages_that_cannot_be_joined_are_refused(keys, message):
    file("r.csv", "age,p\n0-9,0.1\n20+,0.5\n")
    with pytest.raises(hf.InputError, match=message):
        model_of(**keys)


def test_italy_s_files_come_to_three_bands_as_by_hand(real_data):
    folder, settings = real_data / "populations", ("home", "work", "school", "other")
    severity = {"path": folder / "severity_salje2020.csv", "column": "p_hosp_inf"}
    paths = {name: folder / f"prem2021_italy_{name}.csv" for name in settings}
    people = (folder / "population_italy_wpp2020.csv").read_text().replace("population", "n")
    with pytest.warns(hf.HawkesflowWarning, match="'75\\+', of whom 64%") as said:
        model = model_of(
            {name: {"path": path} for name, path in paths.items()},
            {"outcomes.ill.probability": severity},
            people,
            bands=[0, 20, 65],
        )
    assert len(said) == 1
    n, parts = pd.read_csv("people.csv").n.to_numpy(), (np.s_[:4], np.s_[4:13], np.s_[13:])
    assert sizes(model) == [n[part].sum() for part in parts]
    risk = pd.read_csv(severity["path"]).p_hosp_inf.to_numpy()
    risk = np.r_[risk[[0] * 4], risk[1:7].repeat(2)[:11], 0.36 * risk[6] + 0.64 * risk[7]]
    assert chances(model, "ill") == pytest.approx(
        [np.average(risk[p], weights=n[p]) for p in parts]
    )
    for name, path in paths.items():
        fine = pd.read_csv(path, index_col=0).to_numpy()
        by_hand = [[n[a] @ fine[a, b].sum(axis=1) / n[a].sum() for b in parts] for a in parts]
        np.testing.assert_allclose(matrix(model, name), by_hand)
