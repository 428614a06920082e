"""The grammar of variables' names, both ways: [daily_|weekly_] STEM [ENDING] [_by_group]."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from hawkesflow.store.variables.kinds import SWEEP, Kind
from hawkesflow.store.variables.registry import Variable

BY_GROUP, SOLVED, SIMULATED = "_by_group", "_mean", "_sim_mean"
DAILY, WEEKLY = "daily_", "weekly_"
PERIODS = {DAILY: 1, WEEKLY: 7}
# The endings under which a count itself is stored, the likeliest to be meant first.
OWN_ENDINGS = ("", SIMULATED, SOLVED)


class Name(NamedTuple):
    """`str` gives the name back."""

    stem: str
    ending: str = ""
    by_group: bool = False
    period: str = ""

    def __str__(self) -> str:
        return self.period + self.stem + self.ending + BY_GROUP * self.by_group

    @property
    def subject(self) -> str:
        """What it is a curve of: the same for runs and means, in all and by group."""
        return self.period + self.stem + self.ending * (self.ending not in OWN_ENDINGS)

    def beside(self, ending: str) -> str:
        """The variable that is stored beside a mean, such as its `_sd`."""
        return str(Name(self.subject, "_sim" * (self.ending == SIMULATED) + ending, self.by_group))


def parse_name(name: object, kind: Kind = SWEEP) -> Name:
    return _parsed(str(name), tuple(kind.endings))


@lru_cache(maxsize=4096)
def _parsed(name: str, endings: tuple[str, ...]) -> Name:
    match = re.fullmatch(f"(?s)({DAILY}|{WEEKLY})?(.+?)({'|'.join(endings)})?({BY_GROUP})?", name)
    period, stem, ending, by_group = match.groups("") if match else ("",) * 4
    return Name(stem, ending, bool(by_group), period)


def split_period(name: str) -> tuple[str, str]:
    """`daily_` or `weekly_` or nothing, and the rest of a name."""
    return (period := parse_name(name).period), name.removeprefix(period)


def split_rate(name: str) -> tuple[str, str]:
    """An export of rates ends its names in `_per_100000`. This gives the rest, and the number."""
    match = re.fullmatch(r"(.+)_per_([\d.]+)", name)
    return (match[1], match[2]) if match else (name, "")


def for_groups(total: Variable) -> Variable:
    at = len(total.dims) - (total.dims[-1:] in (("day",), ("weekday",)))
    dims = (*total.dims[:at], "group", *total.dims[at:])
    return replace(total, dims=dims, long_name=f"{total.long_name}, by group")


@lru_cache(maxsize=1024)
def stored_form(name: str) -> Variable:
    """For the dimensions, type and maker of a variable in a sweep's plan, which no count alters."""
    stem, ending, by_group, _ = parse_name(name)
    form = SWEEP.variables.get(stem + ending) or SWEEP.endings[ending]
    return for_groups(form) if by_group else form
