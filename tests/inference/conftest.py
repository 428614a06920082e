import warnings
from pathlib import Path

import numpy as np
import pytest

import hawkesflow as hf


@pytest.fixture(autouse=True)
def quiet():
    """Results keep their warnings in an attribute, where these tests read them."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", hf.HawkesflowWarning)
        yield


@pytest.fixture(scope="session")
def experiments():
    return Path(__file__).parents[2] / "experiments"


@pytest.fixture
def write(tmp_path):
    """Write columns as a CSV file. Days are written as dates, with day 0 on 2021-03-01."""

    def write(days, name="data.csv", **columns):
        dates = np.datetime64("2021-03-01") + np.asarray(days, int)
        rows = [("date", *columns), *zip(dates, *columns.values(), strict=True)]
        (tmp_path / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def said():
    """All that a result warned of, as one text."""
    return lambda result: "\n".join(result.attrs["warnings"])
