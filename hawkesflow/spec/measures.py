"""Parse measures, such as `q95(max(V))`, and limits on them. Nothing is evaluated as code."""

from __future__ import annotations

import datetime as dt
import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace

from hawkesflow.errors import InputError
from hawkesflow.text import suggestion

REDUCTIONS = ("max", "min", "mean", "last", "first")
CAPACITY, NEVER = "capacity", "never"

_CALL = re.compile(r"\s*([\w.]+)\s*\((.*)\)\s*", re.DOTALL)
_VARIABLE = re.compile(r"[^\W\d]\w*")
_SIGN = re.compile(r"(<=|>=|<|>|≤|≥)")
_OUTER_SIGN = re.compile(rf"{_SIGN.pattern}(?![^()]*\))")
_HOW = (
    "Write max, min, mean or last of one variable, as in max(active), "
    "or first(active > 500) for the day of that, or a percentile of one, as in q95(max(active))."
)
_HOW_FIRST = (
    "Write a variable, then <, <=, > or >=, then a plain number or the word capacity, as in "
    "first(icu_current > 2000)."
)
_LONGEST = 200


@dataclass(frozen=True)
class Measure:
    """A variable reduced over days. Runs and draws are averaged, or give their `percentile`.

    `first` is the day on which the variable stands to a `threshold` as `sign` says. No threshold
    means its capacity. Its runs give their median, since some may never pass.
    """

    reduction: str
    variable: str
    percentile: float | None = None
    sign: str = ""
    threshold: float | None = None

    @property
    def is_day(self) -> bool:
        return self.reduction == "first"

    @property
    def reads_capacity(self) -> bool:
        return self.is_day and self.threshold is None

    def __str__(self) -> str:
        threshold = CAPACITY if self.threshold is None else f"{self.threshold:.12g}"
        over_days = f"{self.reduction}({self.variable}{f' {self.sign} {threshold}' * self.is_day})"
        return over_days if self.percentile is None else f"q{self.percentile:g}({over_days})"


@dataclass(frozen=True)
class Constraint:
    """A limit on a measure. `sign` is one of <=, <, >= and >.

    On a day it may be never, which is infinite, or a `date`, whose `limit` is still to be found.
    """

    measure: Measure
    sign: str
    limit: float
    date: dt.date | None = None

    @property
    def is_upper(self) -> bool:
        return self.sign.startswith("<")

    def __str__(self) -> str:
        limit = self.date or (NEVER if self.limit == math.inf else f"{self.limit:.12g}")
        return f"{self.measure} {self.sign} {limit}"


def is_measure(name: str) -> bool:
    """Whether a name is meant as a measure, well formed or not."""
    return "(" in name or ")" in name


def parse_measure(text: str) -> Measure:
    def refusal(advice: str) -> InputError:
        return InputError(f"{text[:_LONGEST]!r} is not a measure. {advice}")

    outer = _CALL.fullmatch(text) if len(text) <= _LONGEST else None
    if outer is None:
        if _VARIABLE.fullmatch(name := text.strip()) and len(text) <= _LONGEST:
            raise refusal(f"Say which of its days counts, as in last({name}) or max({name}).")
        raise refusal(_HOW)
    inner = _CALL.fullmatch(outer[2])
    word, variable = (inner or outer)[1], (inner or outer)[2].strip()
    measure = _passage(variable) if word == "first" else Measure(word, variable)
    if measure is None:
        raise refusal(_HOW_FIRST)
    if not _VARIABLE.fullmatch(measure.variable):
        raise refusal(_HOW)
    if word not in REDUCTIONS:
        if inner is None and re.fullmatch(r"median|q[\d.]+", word):
            raise refusal(f"Say which of its days counts, as in {word}(max({variable})).")
        hint = suggestion(word, REDUCTIONS)
        raise refusal(f"{hint} {_HOW}" if hint.endswith("?") else _HOW)
    if inner and outer[1] == "mean" and measure.is_day:
        raise refusal(f"Runs that never pass have no day to average. Use median({measure}).")
    if inner is None or outer[1] == "mean":
        return measure
    level = re.fullmatch(r"q(\d+\.?\d*)", "q50" if outer[1] == "median" else outer[1])
    if level is None or (percentile := float(level[1])) > 100:
        raise refusal(f"Only a percentile, from q0 to q100, goes around {word}({variable}).")
    if 0 < percentile < 1:
        raise refusal(f"The number is a percentage: write q{100 * percentile:g} for that share.")
    return replace(measure, percentile=percentile)


def _passage(text: str) -> Measure | None:
    """`V > 2000`, or the other way round."""
    if len(parts := _sides(_SIGN, text)) != 3:
        return None
    name, sign, threshold = parts
    if math.isfinite(_number(name)):
        name, sign, threshold = threshold, _turned(sign), name
    if threshold == CAPACITY:
        return Measure("first", name, sign=sign)
    number = _number(threshold)
    return Measure("first", name, sign=sign, threshold=number) if math.isfinite(number) else None


def _sides(signs: re.Pattern[str], text: str) -> list[str]:
    return [{"≤": "<=", "≥": ">="}.get(part, part.strip()) for part in signs.split(text)]


def _turned(sign: str) -> str:
    return sign.translate(str.maketrans("<>", "><"))


def _number(text: str) -> float:
    with suppress(ValueError):
        return float(text)
    return math.nan


def parse_constraint(text: str) -> Constraint:
    """`max(V) <= 5000`, or the other way round."""
    parts = _sides(_OUTER_SIGN, text)
    how = "Write a measure, then <= or >=, then a number, as in 'max(active) <= 5000'."
    if len(parts) != 3:
        raise InputError(f"{text[:_LONGEST]!r} is not a constraint. {how}")
    measure, sign, number = parts
    if is_measure(number) and not is_measure(measure):
        measure, sign, number = number, _turned(sign), measure
    if math.isfinite(limit := _number(number)):
        return Constraint(parse_measure(measure), sign, limit)
    if is_measure(measure) and (parsed := parse_measure(measure)).is_day:
        if number == NEVER:
            return Constraint(parsed, sign, math.inf)
        with suppress(ValueError):
            return Constraint(parsed, sign, math.nan, dt.date.fromisoformat(number))
        how = "Give a day, a date such as 2020-11-15, or the word never."
    raise InputError(f"In {text[:_LONGEST]!r}, {number[:_LONGEST]!r} is not a number. {how}")
