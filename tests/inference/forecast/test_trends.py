import numpy as np
import pytest

from fixtures.series import counts, drawn, on
from hawkesflow.inference.forecast.records import KnownSeries
from hawkesflow.inference.forecast.trends import Trend, shared_trend


def groups(*rates):
    return [
        {"cases": KnownSeries(counts(np.round(1e4 * np.exp(r * np.arange(60)))))} for r in rates
    ]


def test_groups_that_agree_share_their_growth():
    assert shared_trend(groups(0.03, 0.04, 0.05))[:2] == pytest.approx((0.04, 1), rel=0.01)


def test_groups_that_go_their_own_ways_share_nothing():
    assert shared_trend(groups(0.05, -0.05, 0.01)).trust == 0


def test_unusable_and_outdated_groups_do_not_count():
    odd = [
        {"cases": KnownSeries(counts(values))}
        for values in ([-1] * 60, [5] * 30, [np.nan] * 59 + [1])
    ]
    assert shared_trend(groups(0.03, 0.04) + odd) is None
    assert shared_trend([]) is None


def test_peers_move_the_future_and_not_the_past():
    alone, led = (drawn([10] * 40, peers=peers) for peers in (None, Trend(0.05, 1)))
    assert (on(led, led.rt, 0, 39) == on(alone, alone.rt, 0, 39)).all()
    assert np.median(on(led, led.infections, 53) / on(alone, alone.infections, 53)) > 1.3
