"""No number changes unless its version is raised. pins.py says how to record a new version."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from hawkesflow.engines import NUMBERS_VERSIONS

SCRIPT = runpy.run_path(str(Path(__file__).with_name("pins.py")))
CASES = SCRIPT["cases"]()
# The last bits differ between processors, and an optimiser magnifies them. A count is far below
# one over its tolerance, so it has to be exact.
LAST_BITS = 1e-9
OPTIMISED = {"forecast": 1e-6, "rt.smooth": 1e-6, "fit": 1e-6}


def test_every_version_has_cases():
    assert {name for name, calls in CASES.items() if calls} == NUMBERS_VERSIONS.keys()


@pytest.mark.parametrize("name", CASES)
def test_no_pinned_case_is_dropped(name):
    assert SCRIPT["pins_of"](name).keys() <= CASES[name].keys()


@pytest.mark.parametrize(("name", "case"), [(n, case) for n in CASES for case in CASES[n]])
def test_the_numbers_are_those_of_their_version(name, case):
    pinned = SCRIPT["pins_of"](name).get(case)
    assert pinned, "This version has no pin yet. Run `python tests/promises/pins.py`."
    found, tolerance = SCRIPT["numbers_of"](CASES[name][case]), OPTIMISED.get(name, LAST_BITS)
    for variable, values in pinned.items():
        mend = f"{variable} changed. If that is meant, raise {name!r} in NUMBERS_VERSIONS."
        np.testing.assert_allclose(found[variable], values, tolerance, tolerance, err_msg=mend)
