import numpy as np
import pytest

import hawkesflow as hf

pytestmark = pytest.mark.usefixtures("quiet")


def test_a_mistyped_year_is_refused_with_its_line_unless_it_is_cut_off(command, sample, said):
    code, _, err = command("data typo_year.csv")
    assert code == 2
    assert "line 7 (2042-03-06) is 18 years from the rest" in err
    cut = hf.read_counts(sample("typo_year.csv"), end="2024-12-31")
    assert cut.sizes["day"] == 14
    assert "line 7" in said(cut)


def test_a_lone_late_row_is_read_with_a_warning(write, said):
    counts = hf.read_counts(write([*range(9), 300], n=[5] * 10), absent_zero=True)
    assert counts["count"].sum() == 50
    assert "line 11 (2021-12-26) is 10 months from the rest" in said(counts)


def test_a_winters_first_rows_are_not_far_from_the_rest_if_no_summer_has_any(write, said):
    days = [7 * week for week in range(159) if week % 52 < 24]
    assert "from the rest" not in said(hf.read_counts(write(days, n=[5] * len(days))))


def test_steady_growth_is_not_taken_for_totals(command):
    code, _, err = command("rt growth.csv --mean 3 --sd 1.5")
    assert code == 0
    assert "cumulative" not in err
    assert "warning" not in command("data growth.csv")[2]


def test_noise_tells_growing_counts_from_their_totals(write, said):
    new = np.random.default_rng(0).poisson(2000 * np.exp(0.1 * np.arange(60)))
    path = write(range(30), a=new[30:], b=new.cumsum()[30:])
    assert not said(hf.read_counts(path, "a"))
    assert "looks cumulative" in said(hf.read_counts(path, "b"))
