"""Tables of groups and matrices that are not what they seem."""

from pathlib import Path

import numpy as np
import pytest

import hawkesflow as hf
from hawkesflow.engines.numerics.mixing import matrix_of

pytestmark = pytest.mark.filterwarnings("error::hawkesflow.errors.HawkesflowWarning")
TWO = {"young": {"population": 2e6}, "old": {"population": 6e6}}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model_of(groups, contacts=None):
    kernel = {"type": "influenza"}
    return hf.Model(immigrants={"count": 1}, kernel=kernel, groups=groups, contacts=contacts)


def sizes(text, written_in="utf-8", **keys):
    Path("t.csv").write_bytes(text.encode(written_in))
    model = model_of({"type": "table", "path": "t.csv", "columns": {"population": "n"}} | keys)
    return {name: each["population"]["size"] for name, each in model.groups.items()}


def matrix(groups, contacts):
    model = model_of(groups, contacts)
    people = np.array([group.population.size for group in model.members()])
    return matrix_of(model.contacts["all"], tuple(model.groups), people)


@pytest.mark.parametrize("labels", ["Total M F", "T M F", "0 1 2", "Ogółem M K", "z a b"])
def test_a_total_is_not_added_to_its_parts(labels):
    rows = zip(labels.split(), (100, 48, 52), strict=True)
    text = "sex,age,n\n" + "".join(f"{s},young,{n}\n{s},old,{3 * n}\n" for s, n in rows)
    with pytest.warns(hf.HawkesflowWarning, match=f"sex={labels.split()[0]} is the total"):
        assert sizes(text, name="age", sum=True) == {"young": 100, "old": 300}
    parts = {"sex": labels.split()[1:]}
    assert sizes(text, name="age", sum=True, where=parts) == {"young": 100, "old": 300}


def test_a_row_that_is_a_total_is_found_by_its_name_or_its_numbers():
    rows = "place,n\nA,12345\nB,23451\n"
    with pytest.raises(hf.InputError, match="'Всего' is a total"):
        sizes(rows + "Всего,35800\n")
    for more in ("Ruritania,35796\n", "North,35796\nC,777\nD,91234\n"):
        with pytest.warns(hf.HawkesflowWarning, match="is the sum of other rows"):
            sizes(rows + more)
    assert sum(sizes("place,n\nA,200\nB,300\nAll others,500\n").values()) == 1000


@pytest.mark.parametrize(("name", "page"), [("Москва", "cp1251"), ("Łódź", "cp1250")])
def test_names_in_a_guessed_encoding_are_warned_of(name, page):
    text = f"name,n\n{name},200\nb,800\n"
    with pytest.warns(hf.HawkesflowWarning, match="not in UTF-8.*encoding: in a spec"):
        sizes(text, page)
    assert list(sizes(text, page, encoding=page)) == [name, "b"]
    for wrong in ("utf-8", "klingon"):
        with pytest.raises(hf.InputError, match=f"is not in the encoding '{wrong}'"):
            sizes(text, page, encoding=wrong)
    Path("c.csv").write_bytes(f"day,at,n\n1,{name},5\n2,{name},6\n".encode(page))
    assert hf.read_counts("c.csv", "n", by="at", encoding=page).group.item() == name


@pytest.mark.parametrize("scale", [1, 8e6])
def test_a_matrix_per_capita_is_noticed_and_mended(scale):
    contacts = np.array([[9.13, 4.8], [1.6, 8]])
    given = contacts / [2e6, 6e6] * scale
    with pytest.warns(hf.HawkesflowWarning, match="add `per_capita: true`"):
        model_of(TWO, given)
    mended = matrix(TWO, {"matrix": given / scale, "per_capita": True})
    np.testing.assert_allclose(mended, contacts)
    model_of(TWO, {"matrix": given, "per_capita": False, "transpose": False})


@pytest.mark.parametrize(
    "text",
    [
        ",N,S\nN,0,100\nS,300,0\n",
        ",N,S\nN,,100\nS,300,-\n",
        "from,to,n\nN,S,100\nS,N,300\n",
        ",N,S\nN,0,0.1\nS,0.1,0\n",
    ],
)
def test_commuters_get_the_diagonal_of_those_who_stay(text):
    Path("m.csv").write_text(text)
    regions = {"N": {"population": 1000}, "S": {"population": 3000}}
    crossed = {"type": "regions_by_ages", "regions": regions, "ages": {"all": {"population": 1}}}
    file = {"path": "m.csv", "fill_diagonal": True}
    for groups, contacts in ((regions, file), (crossed, {"regions": file})):
        np.testing.assert_allclose(matrix(groups, contacts), [[0.9, 0.1], [0.1, 0.9]])
    file, crossed = {"path": "m.csv", "absent_zero": True}, crossed | {"ages": TWO}
    for groups, contacts in ((regions, file | {"shares": True}), (crossed, {"regions": file})):
        with pytest.warns(hf.HawkesflowWarning, match="add `fill_diagonal: true`"):
            model_of(groups, contacts)


def test_published_matrices_raise_no_alarm(real_data):
    folder = real_data / "populations"
    table = {"type": "table", "columns": {"population": "population"}}
    ages = table | {"path": folder / "population_italy_wpp2020.csv"}
    files = [{"path": path} for path in folder.glob("prem*.csv")]
    turned = {str(file): file | {"transpose": True} for file in files}
    for groups in (ages, ages | {"bands": [0, 20, 65]}):
        model_of(groups, {str(i): file for i, file in enumerate(files)})
        with pytest.warns(hf.HawkesflowWarning, match="may be a mistake"):
            model_of(groups, turned)
    survey = {"path": folder / "polymod_italy_long.csv", "column": "contacts"}
    model_of(ages | {"bands": [0, 20, 65]}, survey | {"sum": True})
    regions = table | {"path": folder / "italy_regions_population.csv"}
    model_of(regions, {"path": folder / "italy_commuters_regions.csv", "shares": True})
