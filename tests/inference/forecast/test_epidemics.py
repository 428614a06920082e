import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fixtures.series import CASES, DEATHS, DIRECT, KERNEL, counts, delayed, drawn, on, r_of
from hawkesflow.errors import InputError
from hawkesflow.inference.forecast.epidemics import draw_epidemics
from hawkesflow.inference.forecast.records import GivenDisease, KnownSeries
from hawkesflow.inference.forecast.smoothing import steadiness
from hawkesflow.model.outcomes import Outcome
from hawkesflow.model.population import Population

DAYS = np.arange(84)
WEEK = np.array([0.7, 1.1, 1.2, 1.2, 1.2, 1.0, 0.6])
GROWING = 200 * np.exp(0.04 * np.arange(91))


def poisson(means, seed=0):
    return np.random.default_rng(seed).poisson(means).astype(float)


def changed(values, days, value):
    values = values.copy()
    values[days] = value
    return values


def weekends_on_monday(values):
    weeks = values.reshape(-1, 7).copy()
    weeks[:, 2], weeks[:, :2] = weeks[:, :3].sum(axis=1), 0
    return weeks.ravel()


CLEAN = poisson(GROWING[:84])


@pytest.mark.parametrize(
    ("values", "period"),
    [
        pytest.param(CLEAN, 1, id="clean"),
        pytest.param(poisson(GROWING[:84] * WEEK[DAYS % 7]), 1, id="weekday effects"),
        pytest.param(CLEAN.reshape(-1, 7).sum(axis=1), 7, id="weekly"),
        pytest.param(changed(CLEAN, slice(60, 75), np.nan), 1, id="a gap"),
        pytest.param(changed(CLEAN, -1, 1e5), 1, id="a backlog on the last day"),
        pytest.param(changed(CLEAN, -2, -900), 1, id="a correction"),
        pytest.param(weekends_on_monday(CLEAN), 1, id="no reports at weekends"),
        pytest.param(changed(CLEAN, slice(63), np.nan), 1, id="three weeks"),
    ],
)
def test_steady_growth_is_found_and_carried_on(values, period):
    draws = drawn(values, period=period)
    last, reported = draws.last_day, draws.outcomes["cases"].reported
    assert np.median(on(draws, draws.rt, last)) == pytest.approx(r_of(0.04), abs=0.05)
    assert np.median(on(draws, draws.growth_rate, last)) == pytest.approx(0.04, abs=0.01)
    week = np.median(on(draws, reported, last + 1, last + 7))
    assert week == pytest.approx(GROWING[84:].sum(), rel=0.08)


def test_intervals_hold_an_r_that_wanders():
    rng, held, errors = np.random.default_rng(1), [], []
    generation = delayed(np.eye(41)[1], 5, 2.5)[2:]
    for _ in range(6):
        true, infections = np.exp(rng.normal(0, 0.03, 84).cumsum()), [300] * 39
        for number in true:
            infections.append(rng.poisson(number * generation @ infections[:-40:-1]))
        draws = drawn(infections[39:], ahead=0)
        low, middle, high = np.quantile(draws.rt[:, -84:], [0.025, 0.5, 0.975], axis=0)
        held.append((low <= true) & (true <= high))
        errors.append(abs(middle - true))
    assert 0.9 < np.mean(held) < 0.995
    assert np.mean(errors) < 0.04


def test_a_mu_that_holds_while_immunity_lowers_r_counts_as_steady():
    generation, infections = delayed(np.eye(41)[1], 5, 2.5)[2:], [100.0] * 39
    for _ in DAYS:
        infections.append(1.3 * (1 - sum(infections) / 2e6) * generation @ infections[:-40:-1])
    cases = poisson(0.3 * delayed(np.array(infections), 7, 3))[39:]
    disease = GivenDisease(KERNEL, {"cases": CASES}, population=Population(size=2e6))
    draws = drawn(cases, disease, ahead=0)
    ends = np.quantile(on(draws, draws.modulation, draws.last_seen), [0.1, 0.9])
    assert_allclose(ends, 1.3, rtol=0.015)


def test_a_sudden_fall_is_dated_by_infection_and_keeps_its_peak():
    generation, infections = delayed(np.eye(41)[1], 5, 2.5)[2:], [1000.0] * 39
    for day in DAYS:
        infections.append((1.4 if day < 45 else 0.7) * generation @ infections[:-40:-1])
    true = np.array(infections[39:])
    draws = drawn(
        poisson(0.3 * delayed(true, 7, 3)), GivenDisease(KERNEL, {"cases": CASES}), ahead=0
    )
    assert np.argmax(np.median(draws.rt[:, -64:], axis=0) < 1) + 20 == 45
    assert np.median(on(draws, draws.infections, 44)) == pytest.approx(true[44], rel=0.08)
    assert (draws.first_day, draws.last_seen, draws.last_day) == (-6, 77, 83)


def test_later_days_asked_for_change_no_earlier_draw():
    short, long = (drawn(weekends_on_monday(CLEAN), ahead=ahead) for ahead in (7, 70))
    assert_allclose(long.rt[:, :-63], short.rt, rtol=1e-9)
    assert_array_equal(long.outcomes["cases"].reported[:, :-63], short.outcomes["cases"].reported)
    assert not np.allclose(drawn(CLEAN, seed=1).rt, drawn(CLEAN, seed=2).rt)


def test_future_reports_keep_the_weekdays_and_the_silent_days():
    draws = drawn(weekends_on_monday(poisson(1000 * WEEK[DAYS % 7])))
    week = np.median(draws.outcomes["cases"].reported[:, -14:-7], axis=0)
    assert_allclose(week, [0, 0, 3000, 1200, 1200, 1000, 600], rtol=0.1)


def test_an_outbreak_that_has_ended_stays_ended():
    draws = drawn(poisson(np.r_[100 * np.exp(-((DAYS - 30) ** 2) / 150), np.zeros(100)]), ahead=28)
    assert np.quantile(draws.outcomes["cases"].reported[:, -7:].sum(axis=1), 0.75) <= 1


def test_a_surge_levels_off_only_where_there_has_been_a_wave():
    def gain(values):
        draws = drawn(poisson(values), ahead=28)
        return np.median(draws.infections[:, -1] / draws.infections[:, -29])

    surge = 100 * np.exp(0.05 * DAYS)
    assert gain(surge) > 2.5
    assert gain(np.r_[surge[:60], surge[60:0:-1], surge]) < 1.5


class TestSeveralSeries:
    """Infections turned down 16 days ago, which deaths alone hardly show yet."""

    days = np.arange(134)
    infections = 2e4 * np.exp(-0.04 * np.abs(days - 104))
    disease = GivenDisease(KERNEL, {"cases": CASES, "deaths": DEATHS})
    deaths = 0.01 * delayed(infections, 21, 7)

    def drawn(self, names, factor=1, disease=None):
        means = {"cases": 0.3 * delayed(self.infections, 7, 3), "deaths": self.deaths * factor}
        series = {name: KnownSeries(counts(poisson(means[name][:120]))) for name in names}
        return draw_epidemics(series, disease or self.disease, 14, 200)

    @pytest.mark.parametrize("names", [("cases", "deaths"), ("deaths", "cases")])
    def test_cases_sharpen_the_forecast_of_deaths(self, names):
        alone, both = (
            np.log(on(each, each.outcomes["deaths"].reported, 127, 133) / self.deaths[127:].sum())
            for each in (self.drawn(["deaths"]), self.drawn(names))
        )
        assert abs(np.median(both)) < 0.12
        assert np.mean(both**2) < np.mean(alone**2) / 2

    def test_a_drift_is_found_by_day_of_infection_and_passes_to_what_follows(self):
        burials = Outcome(after="deaths", probability=0.5, delay=3)
        disease = self.disease._replace(outcomes={**self.disease.outcomes, "burials": burials})
        draws = self.drawn(["cases", "deaths"], np.exp(1 - self.days / 60), disease)
        found = draws.outcomes
        assert np.median(on(draws, found["deaths"].drift, 69)) == pytest.approx(np.exp(-0.5), 0.1)
        assert (found["cases"].drift == 1).all()
        assert (found["burials"].drift == 1).all()
        assert_allclose(
            found["burials"].expected[:, 90:], found["deaths"].expected[:, 87:-3] / 2, 1e-3
        )


def test_a_nowcast_removes_the_dip_and_widens_r(monkeypatch):
    # In a steady spell, R hardly rests on the last days.
    monkeypatch.setattr(steadiness, "SHORTEST", np.inf)
    delays = np.arange(10)
    cells = poisson(GROWING[:84, None] * 0.7**delays / (0.7**delays).sum())
    known = np.where(DAYS[:, None] + delays <= 83, cells, np.nan)
    draws = draw_epidemics(
        {"cases": KnownSeries(counts(np.nansum(known, 1)), known)}, DIRECT, 0, 200
    )
    assert np.median(draws.rt[:, -1]) == pytest.approx(r_of(0.04), abs=0.06)
    assert draws.rt[:, -1].std() > 1.2 * drawn(cells.sum(axis=1), ahead=0).rt[:, -1].std()
    assert np.median(draws.outcomes["cases"].completed[:, -1]) == pytest.approx(GROWING[83], 0.06)


@pytest.mark.parametrize(
    ("values", "changes", "message"),
    [
        (CLEAN, {"population": Population(size=1e4)}, "leave nobody susceptible by day"),
        (CLEAN, {"outcomes": {"cases": Outcome(probability=0)}}, "chance of `cases` is 0"),
        (CLEAN, {"kernel": KERNEL.model_copy(update={"r0": 0})}, "infects nobody"),
        ([-1, -2], {}, "Each is negative"),
    ],
)
def test_counts_that_the_model_cannot_give_are_refused(values, changes, message):
    with pytest.raises(InputError, match=message):
        drawn(values, DIRECT._replace(**changes))
