import datetime as dt

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from hawkesflow.model.profiles import Profile

build = TypeAdapter(Profile).validate_python
RAMP = {"type": "ramp", "start": 0, "end": 10, "before": 3, "after": 1}
POINTS = [[0, 2], [10, 4], [20, 0]]
DAYS = [-5, 0, 5, 10, 25]


@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        (2.5, [2.5] * 5),
        (RAMP, [3, 3, 2, 1, 1]),
        (RAMP | {"shift": 5, "scale": 2}, [6, 6, 6, 4, 2]),
        (RAMP | {"start": 10}, [3, 3, 3, 1, 1]),
        ({"type": "linear", "start": 5, "slope": 0.1}, [0, 0, 0, 0.5, 2]),
        ({"type": "piecewise", "points": POINTS}, [2, 2, 3, 4, 0]),
        ({"type": "piecewise", "points": POINTS, "interpolation": "step"}, [2, 2, 2, 4, 0]),
        ({"type": "table", "points": POINTS}, [2, 2, 3, 4, 0]),
        ({"type": "exponential", "value": 4, "rate": np.log(2) / 5}, [2, 4, 8, 16, 128]),
        ({"type": "seasonal", "mean": 2, "amplitude": 0.5, "period": 20}, [2, 3, 2, 1, 2]),
        ({"type": "product", "profiles": [RAMP, 2], "shift": 5}, [6, 6, 6, 4, 2]),
    ],
)
def test_values(profile, expected):
    np.testing.assert_allclose(build(profile)(DAYS), expected, atol=1e-12)


def test_breaks_follow_nested_shifts():
    product = build({"type": "product", "profiles": [RAMP | {"shift": 1}], "shift": 2})
    assert product.breaks(0, 100).tolist() == [3, 13]


def test_a_date_stands_for_a_day():
    context = {"origin": dt.date(2020, 2, 24)}
    ramp = build(RAMP | {"start": "2020-02-21", "end": dt.date(2020, 3, 25)}, context=context)
    assert (ramp.start, ramp.end) == (-3, 30)


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        (-1, "greater than or equal to 0"),
        (True, "not true"),
        (float("nan"), "finite"),
        (RAMP | {"end": -1}, "must not come before start"),
        (RAMP | {"start": "2020-01-01"}, "needs time.origin"),
        (RAMP | {"start": "2020-13-01"}, "neither a day nor a date"),
        ({"type": "piecewise", "points": [[1, 1], [1, 2]]}, "must increase"),
        ({"type": "seasonal", "amplitude": 1.5}, "less than or equal to 1"),
    ],
)
def test_bad_profiles_name_their_cause(profile, cause):
    with pytest.raises(ValidationError, match=cause):
        build(profile)
