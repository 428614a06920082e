import numba
import numpy as np
import pytest
from scipy import integrate

from hawkesflow.engines.numerics.curve import (
    cell_integrals,
    cell_maxima,
    integral_at,
    profile_curve,
    time_of_integral,
)
from hawkesflow.model.profiles import ExponentialProfile, Piecewise, Product, Ramp, Seasonal

PROFILES = [
    Piecewise(points=[[0, 2], [3.3, 0], [7.1, 5]], interpolation="step"),
    ExponentialProfile(rate=0.4),
    Product(profiles=[Ramp(start=2, end=9, before=0, after=3), Seasonal(amplitude=1, period=7)]),
]


@numba.njit
def _invert(curve, target):
    return time_of_integral(curve, target)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_curve_integrates_bounds_and_inverts_its_profile(profile):
    curve, edges = profile_curve(profile, 0.0, 20.0), np.arange(0, 20.1, 2.5)
    expected = [
        integrate.quad(profile, low, low + 2.5, points=profile.breaks(low, low + 2.5))[0]
        for low in edges[:-1]
    ]
    np.testing.assert_allclose(cell_integrals(curve, 2.5, 8), expected, rtol=1e-8)
    np.testing.assert_allclose(integral_at(curve, edges[1:]), np.cumsum(expected), rtol=1e-8)
    samples = profile(np.arange(0, 20, 0.001)).reshape(8, -1).max(axis=1)
    assert (cell_maxima(curve, 2.5, 8) >= samples * (1 - 1e-7)).all()
    times = np.array([2.6, 8.2, 13.0, 19.9])
    inverted = [_invert(curve, total) for total in integral_at(curve, times)]
    np.testing.assert_allclose(inverted, times, atol=1e-8)
