"""Too many groups or dates are refused before any work."""

import numpy as np
import pandas as pd
import pytest

import hawkesflow as hf
from hawkesflow.errors import InputError

G = {"mean": 5, "sd": 2}


def regions(count):
    return pd.DataFrame(
        {"day": 1, "region": np.char.add("r", np.arange(count).astype(str)), "n": 5}
    )


@pytest.mark.parametrize(
    ("verb", "options", "limit"),
    [
        (hf.forecast, {}, 10_000),
        (hf.estimate_rt, {"method": "smooth"}, 10_000),
        pytest.param(hf.estimate_rt, {}, 50_000, marks=pytest.mark.slow),
    ],
)
def test_too_many_groups_are_refused(verb, options, limit):
    with pytest.raises(InputError, match=f"{limit + 1:,} groups, and the limit is {limit:,}"):
        verb(regions(limit + 1), "n", by="region", date="day", **options, **G)


def test_too_many_groups_times_dates_are_refused():
    with pytest.raises(InputError, match="120,000 forecasts, and the limit is 100,000"):
        hf.forecast(regions(30), "n", by="region", date="day", as_of="1:4000:1", **G)
