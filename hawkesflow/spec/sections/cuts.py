"""Cuts in transmission and the chance that is asked of one, as `20%` or as 0.2."""

import math
from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator

_MOST_CUTS = 20
# 1,000 draws cannot tell a rarer failure.
_LEAST_CHANCE, _MOST_CHANCE = 0.5, 0.99


def _share(value: Any, example: int) -> float:
    text = str(value).strip()
    is_percent = text.endswith("%")
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text!r} is no share. Write one as {example}% or {example / 100:g}")
    # Among a spec's numbers 1 is the whole, but typed in a command it may well be 1%.
    if not is_percent and (1 < number <= 100 or (number == 1 and isinstance(value, str))):
        share = "100% for all" if number == 1 else f"{number / 100:g} as a share"
        raise ValueError(f"{text} may be a percentage or a factor. Write {text}%, or {share}")
    return round(number / 100 if is_percent or number > 100 else number, 9)


def _cut(value: Any) -> float:
    if (cut := _share(value, 20)) > 1:
        raise ValueError(f"{value} is more than all transmission. Give a cut of at most 100%")
    if cut < 0:
        raise ValueError(
            f"{value} would be a rise. Write a fall by a fifth as 20%. For a rise, sweep "
            "modulation.scale `from` the forecast"
        )
    return cut


def _cuts(value: Any) -> tuple[float, ...]:
    """In order, and each once."""
    items = [value] if isinstance(value, str | Real) or not hasattr(value, "__iter__") else value
    parts = [p for each in items for p in (each.split(",") if isinstance(each, str) else [each])]
    if not 0 < len(cuts := sorted({*map(_cut, parts)})) <= _MOST_CUTS:
        raise ValueError(f"there are {len(cuts)}. Give from 1 to {_MOST_CUTS}, such as 20%,40%")
    return tuple(cuts)


def _chance(value: Any) -> float:
    if not _LEAST_CHANCE <= (chance := _share(value, 90)) <= _MOST_CHANCE:
        raise ValueError(
            f"{value} is out of range. Give the chance of keeping under capacity, from "
            f"{_LEAST_CHANCE:.0%} to {_MOST_CHANCE:.0%}"
        )
    return chance


_Written = float | str
Cuts = Annotated[
    tuple[float, ...], BeforeValidator(_cuts, json_schema_input_type=list[_Written] | _Written)
]
Chance = Annotated[float, BeforeValidator(_chance, json_schema_input_type=_Written)]
