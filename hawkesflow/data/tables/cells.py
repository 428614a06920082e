"""Cells of text: the form that a table of any format is brought into."""

import datetime
import decimal
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Row(NamedTuple):
    """Where a format keeps its columns' names apart, they are line 0, and records count from 1."""

    line: int
    cells: list[str]


def each(function: Callable[[Any], Any], cells: np.ndarray, kind: type = object) -> np.ndarray:
    """The function of every cell, computed once for equal cells. As a float, None is NaN."""
    codes, distinct = pd.factorize(cells.ravel())
    return np.fromiter(map(function, distinct), object).astype(kind)[codes].reshape(cells.shape)


@lru_cache(maxsize=2**16)
def fold(text: str) -> str:
    """The form in which names are compared: no letter case, accents or doubled spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("’", "'"))
    return " ".join(re.sub("[\u0300-\u036f]", "", letters).replace("_", " ").split())


def visible(text: str) -> str:
    for code in "\ufeff\u200b\u200e\u200f\u2060\x1a\x00":
        text = text.replace(code, "")
    return text


def as_text(value: Any) -> str:
    """A typed value as the text that reads back as it."""
    if isinstance(value, pd.Period) and not value.freqstr.startswith("M"):
        value = value.end_time.date()
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float | decimal.Decimal):
        # A fourth decimal keeps the number 1.234 from being taken for a thousand and more.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(float(value)).removesuffix(".0"))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "" if value is None else visible(text).strip()
