"""What is known in each week that may tell of the next ones. Arrays are by group and week."""

import numpy as np

from hawkesflow.inference.forecast.smoothing.banded import fading_sums
from hawkesflow.inference.forecast.weekly import seasons
from hawkesflow.inference.forecast.weekly.seasons import moved, of_others
from hawkesflow.model.fields import Array

_SCATTER = 0.03  # the variance of a group's weekly growth about the shared one, beside its noise
_LONGEST_GAP = 3  # weeks that are bridged
_NOISY = 0.02  # the variance of noise at which half of a change is taken for it
_STEADY = 0.3  # the sd of four weeks' growth over its mean
_WAVE = 0.5  # a fall on the log scale
_LENT_YEARS = 0.5  # that the other groups' past stands for in a group's own
_SURPRISE = 3.0  # a change over the usual ones
_ASSUMED = 3.0  # the weight of a shared growth of 0
_LEARNT = 2, 4  # years, over which the data's own holidays take the place of the usual ones
_MANY, _UNDER_WAY = 10, 10  # groups, and the events in a group's first week


def lately(values: Array, kept: float, usual: Array | float, weight: float) -> Array:
    """The mean of the known values so far, each `kept` times as weighty as the next.

    The `usual` value stands for `weight` of them.
    """
    total, count = fading_sums(np.array([np.nan_to_num(values), np.isfinite(values)]).T, kept).T
    return (total + weight * usual) / (count + weight)


def _bridged(logs: Array) -> Array:
    weeks, known = np.arange(logs.shape[1]), np.isfinite(logs)
    before = np.maximum.accumulate(np.where(known, weeks, 0), axis=1)
    after = np.minimum.accumulate(np.where(known, weeks, weeks[-1])[:, ::-1], axis=1)[:, ::-1]
    first, last = (np.take_along_axis(logs, each, 1) for each in (before, after))
    line = first + (last - first) * (weeks - before) / (after - before).clip(1)
    return np.where(after - before <= _LONGEST_GAP + 1, line, np.nan)


class Predictors:
    """`events` has NaN for the weeks to come, and for those that are not known.

    `holidays` marks the weeks at the turn of the year.
    """

    def __init__(self, events: Array, holidays: np.ndarray, has_season: bool) -> None:
        self.logs = np.log1p(events)
        self.years = np.isfinite(events).any(axis=0).sum() / 52
        self.opening = events[np.arange(len(events)), np.isfinite(events).argmax(axis=1)]
        self.is_established = len(events) >= _MANY and np.mean(self.opening >= _UNDER_WAY) >= 0.75
        logs = _bridged(self.logs)
        growth = (logs - moved(logs, 1)).clip(-1.5, 1.5)
        alike, ones = seasons.likeness(growth), np.ones_like(logs)
        self.alike, self.weights, self.dips = alike, ones, np.zeros(logs.shape)
        if has_season:
            self.weights = seasons.usualness(logs, alike)
            self.dips = seasons.yearly_dips(self.logs, self.weights, alike)
            logs = _bridged(self.logs - self.dips)
            growth = (logs - moved(logs, 1)).clip(-1.5, 1.5)
        self.level = logs
        self.chance = 1 / (np.expm1(lately(logs, 0.5, 0, 1e-9)).clip(0) + 2)
        known = np.isfinite(growth).cumsum(axis=1) - 1.0
        bends = (growth - moved(growth, 1)) ** 2 / 6
        # Until a group has a record, how far the groups differ tells of its noise.
        others = of_others(growth.clip(-0.5, 0.5), ones, alike)
        scatter = (growth - others) ** 2 / 2
        scatter = np.nan_to_num(of_others(scatter.clip(max=0.2), ones, alike), nan=0.005)
        noise = lately(bends.clip(max=0.5), 0.9, self.chance + scatter / (1 + known.clip(0) / 3), 2)
        signal = lately((logs - moved(logs, 4)) ** 2 / 8, 0.9, _NOISY, 0.3)
        noisy = noise / (noise + signal.clip(1e-6, _NOISY))
        sure = 1 / (_SCATTER + 2 * noise)
        shared = np.nan_to_num(of_others(growth, sure, alike, _ASSUMED))
        own = np.where(np.isfinite(growth), growth, shared)
        usual = _SURPRISE * moved(lately(np.abs(own), 0.85, 0.1, 0.3), 1)
        surprise = np.nan_to_num(own - shared - (own - shared).clip(-usual, usual))
        height = np.nan_to_num(logs - np.log1p(lately(events, 0.98, 0, 1e-9))).clip(-3, 2)
        apart = np.nan_to_num(height - of_others(height + 0 * logs, sure, alike))
        apart -= lately(apart + 0 * logs, 0.9, 0, 1)
        # Until a new disease has had a whole wave, nothing tells how high one gets.
        smooth = lately(logs, 0.6, 0, 1e-9) + 0 * logs
        fallen = np.fmax.accumulate(np.fmax.accumulate(smooth, axis=1) - smooth, axis=1)
        height = height * np.nan_to_num(fallen / _WAVE).clip(int(self.is_established), 1)
        above = height.clip(0)
        # The susceptible are used up by the cases themselves, and not by their log.
        self.always = {"height": height, "above": above, "crest": (np.expm1(above) - above) / 2}
        self.always["apart"] = apart
        self.always |= {"low": surprise.clip(max=0), "high": surprise.clip(0)}
        for name, values in (("own", own), ("shared", shared)):
            earlier = np.nan_to_num(moved(values, 2) + moved(values, 3)) / 2
            for lag, each in enumerate((values, np.nan_to_num(moved(values, 1)), earlier)):
                self.always |= {f"{name} {lag}": each, f"noisy {name} {lag}": each * noisy}
        # With no other groups, a group's own growth must stand for the shared one too.
        lone = _ASSUMED / (_ASSUMED + alike @ (sure * np.isfinite(growth)))
        self.always |= {f"lone {lag}": lone * self.always[f"own {lag}"] for lag in range(3)}
        # Holidays hold reports back, bring others forward and close schools. That does not last.
        festive = holidays * (own + shared * (1 - lone) + own * lone) / 2
        festive *= np.interp(self.years * has_season, _LEARNT, (1, 0))
        self.always |= {"holiday 0": festive, "holiday 1": np.nan_to_num(moved(festive, 1))}
        last = np.nan_to_num([moved(own, lag) for lag in range(4)])
        mean = last.mean(axis=0)
        self.always["steady"] = mean**3 / (mean**2 + last.var(axis=0) / _STEADY**2 + 1e-4)
        self.of_groups = {name for name in self.always if "shared" in name or name == "apart"}
        self.seasonal: dict[str, Array] = {}
        self._courses: dict[str, Array] = {}
        if has_season:
            self._add_seasons(logs, growth, sure, alike)

    def _add_seasons(self, logs: Array, growth: Array, sure: Array, alike: Array) -> None:
        self._sure = sure.mean(axis=1)[:, None]
        for name, each in self.in_past_years(growth).items():
            smooth = seasons.around(each, [1, 2, 3, 2, 1])
            self._courses |= {f"{name} season": each.cumsum(1), f"{name} broad": smooth.cumsum(1)}
            self.seasonal[f"{name} season 0"] = each
            self.seasonal[f"{name} season 1"] = np.nan_to_num(moved(each, 1) + moved(each, 2))
        level, _ = seasons.in_past_years(seasons.around(logs, [1, 2, 1]), self.weights)
        gap = (logs - level).clip(-3, 3)
        self.seasonal["gap"] = np.nan_to_num(gap)
        self.seasonal["new gap"] = np.nan_to_num(gap - lately(gap, 0.96, 0, 2))
        self.seasonal["shared gap"] = np.nan_to_num(
            of_others(self.seasonal["new gap"] + 0 * gap, sure, alike, _ASSUMED)
        )

    def in_past_years(self, values: Array) -> dict[str, Array]:
        """The same weeks' mean in the group, and in the others, which make up for few years."""
        usual, years = seasons.in_past_years(values, self.weights)
        shared = of_others(usual, years * self._sure, self.alike)
        lent = _LENT_YEARS * np.isfinite(shared)
        own = (np.nan_to_num(usual) * years + np.nan_to_num(shared) * lent) / (years + lent).clip(
            0.5
        )
        return {"own": own, "shared": np.nan_to_num(shared)}

    def of_horizon(self, weeks: int) -> dict[str, Array]:
        ahead = {k: np.nan_to_num(moved(each, -weeks) - each) for k, each in self._courses.items()}
        return self.always | self.seasonal | ahead
