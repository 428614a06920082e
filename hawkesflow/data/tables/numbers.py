"""Numbers as people write them, with the decimal mark settled from the whole column."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from hawkesflow.data.tables.cells import each

_MISSING = re.compile(
    r"[-–—.…:?*x]*|#?n[./ ]?[adv]\.?|nan|null|none|missing|unknown|\\n|#\w+(/0)?[!?]|[<≤] ?\d+"
    r"|\[[a-z]\]",
    re.IGNORECASE,
)
_NOTE = re.compile(r"\s*([*†‡]+|\(\w\)|\[\w\]|[¹²³⁴⁵]+)$")
_PLAIN = re.compile(r"[0-9]{1,20}(\.[0-9]*)?")
_OTHER = {".": ",", ",": "."}
_PATTERN = {
    # Groups of two are the Indian lakh and crore. A number with an exponent has no groups.
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}([{group} ']\d{{2,3}})*[{group} ']\d{{3}}([{mark}]\d*)?"
        rf"|(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?)"
    )
    for mark, group in _OTHER.items()
}


def is_missing(cell: str) -> bool:
    """Whether the cell says that there is no value, or that it is withheld (`<5`)."""
    return _MISSING.fullmatch(cell) is not None


@lru_cache(maxsize=2**16)
def to_number(cell: str, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it is then no number."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text = unicodedata.normalize("NFKC", _NOTE.sub("", cell))
    text = text.replace("−", "-").replace("–", "-").replace("’", "'").lstrip("'=").strip('"')
    if not _PATTERN[mark].fullmatch(text):
        return None
    value = float(re.sub(f"[{_OTHER[mark]} ']", "", text).replace(mark, "."))
    return value if math.isfinite(value) else None


def to_numbers(cells: np.ndarray, mark: str) -> np.ndarray:
    return each(lambda cell: to_number(cell, mark), cells, float)


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def no_percent(cell: str) -> str:
    return cell.removesuffix("%").strip()


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether these are numbers or percentages, but for a few mistakes."""
    given = [no_percent(cell) for cell in cells[:200] if not is_missing(cell)]
    return 2 * sum(map(is_number, given)) >= len(given)


def decimal_mark(column: list[str], elsewhere: Iterable[str], whole: bool, notes: list[str]) -> str:
    """The mark that `settle_mark` finds, with a note if it is in doubt."""
    mark, doubt = settle_mark(column, elsewhere, whole=whole)
    if doubt and not any(re.search(r"\d([.,])\d{3}\1\d", cell) for cell in column):
        notes.append(
            f"{doubt!r} is read as {to_number(doubt, mark):g}, but the decimal mark is in "
            "doubt. Settle it with --decimal . or --decimal , (decimal: in a spec)."
        )
    return mark


def settle_mark(
    column: Sequence[str], elsewhere: Iterable[str], *, whole: bool
) -> tuple[str, str | None]:
    """The column's decimal mark, and a cell that is in doubt if the mark is only likely.

    `elsewhere` are the table's other cells. `whole` says that the column should hold counts.
    """
    marked = [cell for cell in column if to_number(cell, ".") != to_number(cell, ",")]
    if mark := _proven_mark(column):
        # A spreadsheet that took 1.230 for a fraction has saved it as 1.23.
        return mark, marked[0] if whole and _thousands_join_up(column, mark) else None
    if not marked:
        return ".", None
    sign = "." if "." in marked[0] else ","
    if all(cell.endswith("000") for cell in marked) and len(marked) > 2:
        return sign, None
    if whole:
        joins_up = _thousands_join_up(column, sign)
        if joins_up or (joins_up is None and _proven_mark(elsewhere) == _OTHER[sign]):
            return _OTHER[sign], None
        return _OTHER[sign], marked[0]
    if mark := _proven_mark(elsewhere):
        return mark, None
    if _thousands_join_up(column, sign):
        return _OTHER[sign], marked[0]
    return sign, None if sign == "." else marked[0]


def _proven_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the cells with just one reading need, as 29.0 or 1.234.567 do."""
    votes = sum(
        (to_number(cell, ".") is not None) - (to_number(cell, ",") is not None) for cell in cells
    )
    return None if votes == 0 else "." if votes > 0 else ","


def _thousands_join_up(column: Sequence[str], sign: str) -> bool | None:
    """Whether cells such as 1.020 lie nearer to their plain neighbours when read as thousands."""
    readings = [to_numbers(np.array(column, object), mark) for mark in (sign, _OTHER[sign])]
    small, large = np.log1p(np.abs(readings))[:, np.isfinite(readings).all(axis=0)]
    gains = (np.abs(np.diff(small)) - np.abs(np.diff(large)))[np.diff(small == large)]
    return bool(gains.sum() > 0) if len(gains) else None
