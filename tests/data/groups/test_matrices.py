from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hawkesflow.data.groups.matrices import read_matrix
from hawkesflow.data.tables.loading import load_table
from hawkesflow.data.tables.options import Source
from hawkesflow.errors import InputError

AGES = ["0-4", "5-64", "65+"]
RIGHT = [[1.5, 2, 0], [4, 5.25, 6], [7, 8, 9]]
BARE = "1.5,2,0\n4,5.25,6\n7,8,9\n"
SQUARE = "age,0-4,5-64,65+\n0-4,1.5,2,0\n5-64,4,5.25,6\n65+,7,8,9\n"
PAIRS = [(a, b, RIGHT[i][j]) for i, a in enumerate(AGES) for j, b in enumerate(AGES)]
LONG = "age,with,n\n" + "".join(f"{a},{b},{n}\n" for a, b, n in PAIRS)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(
        content, groups=AGES, where=None, sheet=None, notes=None, pair=(None, None), **options
    ):
        if isinstance(content, str | bytes):
            (tmp_path / "m.csv").write_bytes(content.encode() if type(content) is str else content)
            content = "m.csv"
        source, said = Source(content, sheet=sheet, where=where or {}, **options), []
        table = load_table(source, groups, dated=False)
        matrix, _ = read_matrix(table, source, groups, pair, said)
        assert bool(said) == bool(notes)
        assert not notes or notes in said[0]
        return matrix.tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        BARE,
        SQUARE,
        LONG,
        LONG.partition("\n")[2],
        "X1,X2,X3\n" + BARE,
        "0,1,2\n" + BARE,
        ",0,1,2\n0,1.5,2,0\n1,4,5.25,6\n2,7,8,9\n",
        '"","V1","V2","V3"\n"1",1.5,2,0\n"2",4,5.25,6\n"3",7,8,9\n',
        '"V1" "V2" "V3"\n"1" 1.5 2 0\n"2" 4 5.25 6\n"3" 7 8 9\n',
        '"X0.4" "X5.64" "X65."\n"0-4" 1.5 2 0\n"5-64" 4 5.25 6\n"65+" 7 8 9\n',
        "65+,0-4,5-64\n9,7,8\n0,1.5,2\n6,4,5.25\n",
        "65+,9,7,8\n0-4,0,1.5,2\n5-64,6,4,5.25\n",
        ',"[65,Inf)","[0,5)","[5,65)"\n05-64,6,4,5.25\n00-04,0,1.5,2\n65 plus,9,7,8\n',
        "age,0,5,65\n0,1.5,2,0\n5,4,5.25,6\n65,7,8,9\n",
        "Contacts at home,,,\n,,,\n" + SQUARE + "\nSource: invented, 2020\n",
        SQUARE.replace(",", ";").replace(".", ",").encode("utf-16"),
        "contact.age,age,contacts,people\n" + "".join(f"{b},{a},{n},9\n" for a, b, n in PAIRS),
        *(
            f"{contact},{person},n\n" + "".join(f"{b},{a},{n}\n" for a, b, n in PAIRS)
            for contact, person in (
                ("age_group_to", "age_group_from"),
                ("ageTo", "ageFrom"),
                ("contact_to", "contact_from"),
                ("age", "participant_age"),
                ("nach", "von"),
                ("workplace", "residence"),
            )
        ),
        "0-4,5-64,65+,age,by\n1.5,2,0,0-4,me\n4,5.25,6,5-64,me\n7,8,9,65+,me\n",
        pd.DataFrame(RIGHT),
        pd.DataFrame(RIGHT, AGES, AGES).iloc[::-1],
        pd.DataFrame(PAIRS, columns=["a", "b", "n"]),
    ],
    ids=lambda _: "",
)
def test_every_layout_gives_the_same_matrix(read, content):
    assert read(content) == RIGHT


def test_groups_that_are_numbers_are_told_from_entries(read):
    codes = ["3", "1", "2"]
    assert read("1,2,3\n2,3,1\n3,1,2\n", codes) == [[1, 2, 3], [2, 3, 1], [3, 1, 2]]
    assert read(",1,2,3\n1,5.25,6,4\n2,8,9,7\n3,2,0,1.5\n", codes) == RIGHT
    rows = [f"{a},{b},{RIGHT[i][j]}" for i, a in enumerate(codes) for j, b in enumerate(codes)]
    assert read("\n".join(["from,to,flow", *rows]), codes) == RIGHT


def test_rows_are_chosen_or_added_and_absent_pairs_are_told_of(read):
    both = "at,a,b,n\n" + "".join(f"{s},{a},{b},{n}\n" for s in "xy" for a, b, n in PAIRS)
    assert read(both, where={"at": "y"}) == RIGHT
    assert read(both, sum=True) == (2 * np.array(RIGHT)).tolist()
    assert read(LONG, pair=("with", "age")) == np.transpose(RIGHT).tolist()
    with pytest.raises(InputError, match=r"m.csv:11: .* line 2.*`where: {at: x}`"):
        read(both)
    sparse = LONG.replace("0-4,65+,0\n", "")
    assert read(sparse, notes="no row for 1 pair, such as '0-4', '65+'") == RIGHT
    assert read(sparse, absent_zero=True) == RIGHT
    head, *rows = SQUARE.splitlines()
    stacked = "\n".join([f"at,{head}", *(f"{s},{row}" for s in "xy" for row in rows)])
    assert read(stacked, where={"at": "y"}) == RIGHT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1.5,2\n3,4\n", "m.csv:1: the matrix has 2 rows and 2 columns, but there are 3 groups"),
        (SQUARE.rpartition("65+,7")[0], r"m.csv:1: .* 2 rows and 3 columns.* Add '65\+'"),
        (SQUARE.replace("\n65+", "\n60+"), r"m.csv:4: '60\+' matches no group. Its ages overlap"),
        (SQUARE.replace("\n65+", "\n00-04"), "m.csv:4: '00-04' names the group '0-4'.* line 2"),
        (SQUARE.replace("5.25", "-1"), "m.csv:3: the column '5-64' has -1.* negative"),
        (SQUARE.replace("5.25", ""), "m.csv:3: the column '5-64' is blank"),
        (SQUARE.replace(",9", ""), r"m.csv:4: the column '65\+' is blank"),
        (BARE.replace("1.5", "NA"), "m.csv:1: column 1 has 'NA'"),
        (BARE.replace("1.5", "l.5"), "m.csv:1: column 1 has 'l.5', which is not a number"),
        (BARE.replace("5.25", "5,25"), "m.csv:2: has 4 cells"),
        (SQUARE + "Total,12.5,15.25,15\n", "m.csv:5: 'Total' .* Remove the totals"),
        (LONG + "00-04,65+,3\n", r"m.csv:11: the pair '0-4', '65\+' is also on line 4"),
        ("age,n\n0-4,1\n5-64,2\n65+,3\n", "m.csv:1: this is no matrix"),
        (LONG.replace("1.5", "inf"), "m.csv:2: the column 'n' has 'inf'"),
        (LONG.replace("1.5", ""), "m.csv:2: the column 'n' is blank"),
        ("", "holds no numbers"),
    ],
    ids=lambda _: "",
)
def test_a_bad_matrix_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_workbook_s_sheet_is_chosen_by_name(read):
    with pd.ExcelWriter("book.xlsx", engine="openpyxl") as book:
        pd.DataFrame(np.eye(3)).to_excel(book, sheet_name="Work", header=False, index=False)
        pd.DataFrame(RIGHT, AGES, AGES).to_excel(book, sheet_name="Home", startrow=2, startcol=1)
    assert read(Path("book.xlsx"), sheet="home") == RIGHT
    with pytest.raises(InputError, match="'Work', 'Home'\\. Choose one with --sheet"):
        read(Path("book.xlsx"))


def test_published_files_read_as_pandas_reads_them(read, real_data):
    folder = real_data / "populations"
    ages = list(pd.read_csv(folder / "population_italy_wpp2020.csv").age)
    for path in [*folder.glob("prem2021*"), folder / "italy_commuters_regions.csv"]:
        frame = pd.read_csv(path, index_col=0)
        np.testing.assert_allclose(read(path, list(frame.index)[::-1]), frame.values[::-1, ::-1])
    path = folder / "epydemix_italy_prem_2017_home.csv"
    np.testing.assert_allclose(read(path, ages), np.loadtxt(path, delimiter=","))
    path = folder / "MUestimates_all_locations_2.xlsx"
    np.testing.assert_allclose(
        read(path, ages, sheet="spain"),
        pd.read_excel(path, "Spain", header=None, engine="openpyxl"),
    )
    path = folder / "polymod_italy_long.csv"
    work = pd.read_csv(path).query("setting == 'work'").contacts.values.reshape(15, 15)
    np.testing.assert_allclose(read(path, [*ages[:14], "70+"], {"setting": "work"}), work)
    with pytest.raises(InputError, match=r"overlap '70-74' and '75\+'"):
        read(path, ages, {"setting": "work"})
