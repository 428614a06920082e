"""What the forecast's mathematics is given, and the draws that it gives back.

Day d is the time from d − 1 to d, as in `Counts`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hawkesflow.data.counts import Counts
from hawkesflow.model.fields import Array
from hawkesflow.model.outcomes import Outcome
from hawkesflow.model.population import Population
from hawkesflow.model.process import Kernel
from hawkesflow.model.profiles import Constant, Profile


class KnownSeries(NamedTuple):
    """The counts of one outcome, as known on one date.

    For a nowcast, `by_delay[i, k]` is what was added to span i of `counts` k days after the span's
    last day, and NaN where that day is still to come. A row adds up to the span's count.
    """

    counts: Counts
    by_delay: Array | None = None
    level_of: str | None = None  # the outcome, if each count is how many are in its stay
    unit: float | None = None  # of a rate or share: what one event adds to it
    whole: float | None = None  # of a share

    @property
    def per_week(self) -> float:
        """The factor on a sum of 7 days. A week's share is the mean of its days' shares."""
        return self.counts.period / 7 if self.whole else 1.0


class Guide(NamedTuple):
    """What the weeks so far say of a series' next ones. Arrays are by coming week."""

    last: int  # the day after which those begin
    logs: Array  # the median of log(1 + events)
    errors: Array  # its mean absolute error
    of_season: Array  # the parts of `logs` that past years and other groups gave
    of_groups: Array
    in_median: Array  # its weight in the forecast's median, from 0 to 1
    in_spread: Array  # and in its spread
    dips: Array  # the log of a yearly factor on the reports, in the past weeks and the coming ones
    passing: float  # the same for the last week alone, if it changed suddenly
    years: float  # of history
    gain: float  # the share of past errors that the season took away
    is_daily: bool
    is_established: bool  # the file opens with many cases in most groups, so none is a new outbreak

    def past_dips(self, days: Array) -> Array:
        """Both kinds, by day."""
        dips = self.dips[: -len(self.logs)].copy()
        dips[-1] += self.passing
        weeks = len(dips) - 1 - (self.last - days).astype(int) // 7
        return dips.take(weeks, mode="clip") * (weeks >= 0) * (days <= self.last)


class GivenDisease(NamedTuple):
    """The parts of a model that a forecast takes as given."""

    kernel: Kernel
    outcomes: Mapping[str, Outcome]
    detection: Profile = Constant(value=0)
    population: Population | None = None
    # Equally likely kernels, if it is uncertain. Draw i has number i modulo their number.
    kernels: tuple[Kernel, ...] = ()
    dosed: Profile | None = None  # the share of new cases that had a dose, if outcomes need it


class Reports(NamedTuple):
    """One outcome, by draw and day."""

    drift: Array  # the factor on the outcome's probability, on the day on which that is read
    expected: Array  # events, with no weekday effect
    reported: Array  # with weekday effects and noise
    completed: Array | None  # by draw and span: what the counts will be once all is reported


class Ending(NamedTuple):
    """By draw, the chances that a new outbreak ends, if no more cases are imported."""

    over: Array  # and by day from the data's last: that no infection comes later
    ever: Array  # that it dies out some day, at the R of the data's last day
    basis: dict[str, Any]  # why the draws branch, and what they assume


class DrawnEpidemics(NamedTuple):
    """Epidemics that could have given the data, and how they go on. Arrays are by draw and day."""

    days: Array  # from some weeks before the data, whose infections still act within them
    first_day: float  # the data say nothing of earlier days
    last_seen: float  # later infections have hardly been reported yet
    last_day: float  # of the data
    infections: Array
    rt: Array  # infections over those that a generation's R of 1 would give
    growth_rate: Array  # a day
    modulation: Array  # μ, level within each day
    susceptible: Array | None  # at each day's end, with the population starting at days[0] − 1
    outcomes: dict[str, Reports]
    levels: dict[str, Array]  # at each day's end, such as `icu_current`
    cautions: tuple[str, ...]
    ending: Ending | None = None
    imports: float = 0.0  # the infections a day that go on coming from outside
    set_aside: Mapping[str, str] = {}  # by series: what its last week holds, such as "a backlog"
