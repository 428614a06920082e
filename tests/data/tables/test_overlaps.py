import numpy as np
import pandas as pd
import pytest

import hawkesflow as hf

pytestmark = pytest.mark.usefixtures("quiet")

A, B, C, D, E = np.random.default_rng(0).poisson([[90], [60], [45], [30], [70]], (5, 12))


def summed(columns, parts):
    dates = pd.date_range("2024-03-01", periods=12)
    frame = pd.concat(
        pd.DataFrame({"date": dates, "n": n} | dict(zip(columns, label.split("/"), strict=True)))
        for label, n in parts.items()
    )
    return "\n".join(hf.read_counts(frame, "n", sum=True).attrs["warnings"])


def test_nested_areas_are_noticed_and_their_level_is_named(command):
    _, _, err = command("data nested_areas.csv --sum")
    assert "Column 'level' tells them apart" in err
    assert "--where 'level=nation'" in err
    _, table, err = command("data nested_areas.csv --sum --where level=nation")
    assert table["count"][0] == 300
    assert "warning" not in err


@pytest.mark.parametrize(
    ("columns", "parts", "message"),
    [
        (
            ["area", "tier"],
            {"N/1": A + B + 1, "S/1": C + D, "a/2": A, "b/2": B, "c/2": C, "d/2": D, "x/3": E},
            "Column 'tier'",
        ),
        (["area", "kind"], {"N/Region": A + B, "S/Region": E, "a/County": A}, "Column 'kind'"),
        (["area", "kind"], {"a/up": A, "a/low": A, "b/up": B + C, "c/low": E}, "Column 'kind'"),
        (
            ["code"],
            {"X1": A + B, "X2": C + D, "X11": A, "X12": B, "X21": C, "X22": D},
            "code=X11 seems to lie within code=X1",
        ),
        (["area"], {"N": A + B, "a": A, "b": B, "c": C, "e": E}, "area=N is the sum of a, b"),
        (["area", "tier"], {"a/I": A, "b/I": B, "a/II": A, "b/II": B}, "Column 'tier'"),
        (["sexe"], {"Ensemble": A + B, "Femmes": A}, "sexe=Ensemble"),
        (["地域"], {"全域": A + B, "東": A, "西": B}, "地域=全域"),
        (["area"], {"World": A + B + E, "a": A, "b": B}, "area=World"),
        (
            ["land", "part"],
            {"N/": A + B, "N/a": A, "N/b": B, "S/": E, "T/": C},
            "land/part=N/ is the sum of N/a, N/b",
        ),
    ],
)
def test_other_overlaps_are_noticed(columns, parts, message):
    assert message in summed(columns, parts)


@pytest.mark.parametrize(
    ("columns", "parts"),
    [
        (["area", "sex"], {"a/f": A, "a/m": A + 1, "b/f": B, "b/m": B - 1}),
        (["region", "county"], {"N/a": A, "N/b": B, "S/c": C, "S/d": D, "S/e": E}),
        (["area", "kind"], {"a/state": A, "b/state": B, "c/territory": C}),
    ],
)
def test_parts_that_do_not_overlap_raise_no_warning(columns, parts):
    assert summed(columns, parts) == ""
