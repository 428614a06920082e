"""Match a file's labels to a model's groups by name, in any spelling of an age band."""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

from hawkesflow.data.tables.cells import fold
from hawkesflow.text import suggestion

_AGE = r"(\d{1,3})"
_UNITS = r"(?<![a-z])(years?( old)?|yrs?|y|yo|anni|ans|anos|jahre?|jaar)\.?(?![a-z0-9])"
# Eurostat and the RKI put a letter before each age, and R puts one before a column's name.
_PREFIX = r"(?:(?:ages?d?(?: ?group)?|[axy])[ .:]*)?"
_OVER = r"\+|-|\.|plus|p|(?:and|or|&) (?:over|older|above|up|more)|(?:et|ou) plus|e oltre|y mas"
_FORMS: tuple[tuple[str, Callable[..., tuple[float, float]]], ...] = (
    (rf"\[{_AGE} ?[,;-] ?(?:inf|∞|na)? ?[)\[\]]", lambda low: (low, math.inf)),
    (rf"\[{_AGE} ?[,;-] ?{_AGE} ?[)\[]", lambda low, end: (low, end)),
    (rf"\[{_AGE} ?[,;-] ?{_AGE} ?\]", lambda low, last: (low, last + 1)),
    (rf"(?:<=|≤|le) ?{_AGE}", lambda last: (0, last + 1)),
    (rf"(?:<|under|below|less than|lt) ?{_AGE}", lambda end: (0, end)),
    (rf"(?:>=|≥|ge|over) ?{_AGE}", lambda low: (low, math.inf)),
    (rf"> ?{_AGE}", lambda below: (below + 1, math.inf)),
    (rf"{_AGE} ?(?:-+|to|t|bis|a|\.+| ) ?[ay]?{_AGE}", lambda low, last: (low, last + 1)),
    (rf"{_AGE} ?(?:{_OVER})", lambda low: (low, math.inf)),
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_ONCE_A_BAND = re.compile(rf"\d\d?[-. ]+{_MONTH}|{_MONTH}[-. ]+\d\d?|\d{{4}}-\d\d-\d\d")
# A band that reaches this age has no end, as in 80-120.
_OLDEST = 100


class Band(NamedTuple):
    """The ages from `low` up to, but without, `end`. `place` is any name before them."""

    place: str
    low: float
    end: float

    def overlaps(self, other: "Band") -> bool:
        return self.place == other.place and self.low < other.end and other.low < self.end

    def holds(self, other: "Band") -> bool:
        return self.place == other.place and self.low <= other.low and other.end <= self.end


def match_groups(labels: Iterable[str], groups: Sequence[str]) -> dict[str, str]:
    """The group of each label that names one. Several labels may name the same.

    Letter case, accents, punctuation and leading zeros do not count, unless groups differ in
    nothing else.
    """
    distinct = list(dict.fromkeys(labels))
    found: dict[str, str] = {}
    for spell in (_as_written, _folded, age_bands, _bare):
        own = spell(groups)
        uses = Counter(own.values())
        named = {key: group for group, key in own.items() if uses[key] == 1}
        found = {label: named[k] for label, k in spell(distinct).items() if k in named} | found
        if len(found) == len(distinct):
            return {label: found[label] for label in distinct}
    by_limit = _by_lower_limit(distinct, groups)
    return by_limit or {label: found[label] for label in distinct if label in found}


def why_unmatched(label: str, groups: Sequence[str]) -> str:
    """Sentences on a label that matches no group, with the remedy."""
    start, bands = f"{label[:60]!r} matches no group.", age_bands(groups)
    band = _band(label)
    if band and (near := [repr(name) for name, each in bands.items() if each.overlaps(band)]):
        named = " and ".join(near) if len(near) < 3 else f"{near[0]} to {near[-1]}"
        return f"{start} Its ages overlap {named}. Give the table of groups `bands`."
    if bands and looks_like_a_date(label):
        return f"{start} A spreadsheet may have made an age band a date. Write the band again."
    return f"{start} {suggestion(label, groups)}"


def looks_like_a_date(label: str) -> bool:
    """As `5-9` and `10-14` do, once a spreadsheet has opened and saved them."""
    return _ONCE_A_BAND.fullmatch(fold(label)) is not None


def age_bands(labels: Iterable[str]) -> dict[str, Band]:
    """The ages of those labels that are age bands."""
    bands = {label: band for label in labels if (band := _band(label))}
    lows = {band.low for band in bands.values()}
    closed = [band for band in bands.values() if band.end < math.inf]
    # In 0-5, 5-10, 10-15 each band ends where the next begins.
    if sum(b.end - 1 in lows - {b.low} for b in closed) > sum(b.end in lows for b in closed):
        return {
            label: band if band.end in lows else band._replace(end=band.end - 1)
            for label, band in bands.items()
        }
    return bands


def _band(label: str) -> Band | None:
    text = " ".join(re.sub(_UNITS, " ", re.sub("[‐-―−]", "-", fold(label))).split()).strip("'\"")
    if re.fullmatch(r"\d+\.\d*", text):
        return None
    for start in (0, *(gap.end() for gap in re.finditer(r"[ /|:]+", text))):
        for form, ages in _FORMS:
            if found := re.fullmatch(_PREFIX + form, text[start:]):
                low, end = ages(*map(int, found.groups()))
                if low < end:
                    is_open = end >= _OLDEST and end - low > 5
                    return Band(_letters(text[:start]), low, math.inf if is_open else end)
    return None


def _letters(text: str) -> str:
    return "".join(re.findall(r"[^\W\d]+|\d+,|[+<>]", re.sub(r"0*(\d+)", r"\1,", fold(text))))


def _as_written(labels: Iterable[str]) -> dict[str, Hashable]:
    return {label: label for label in labels}


def _folded(labels: Iterable[str]) -> dict[str, Hashable]:
    return {label: fold(label) for label in labels}


def _bare(labels: Iterable[str]) -> dict[str, Hashable]:
    """Brackets count in an age band: [0,5) is not 0-5."""
    return {label: key for label in labels if not _band(label) and (key := _letters(label))}


def _by_lower_limit(labels: Sequence[str], groups: Sequence[str]) -> dict[str, str]:
    """Where one side has all the bands' lower limits, as in 0, 5, 10, and the other the bands."""

    def limits(names: Sequence[str]) -> dict[float, str]:
        return {int(name): name for name in names if name.isdecimal() and len(name) < 4}

    def lows(names: Sequence[str]) -> dict[float, str]:
        return {band.low: name for name, band in age_bands(names).items()}

    for theirs, ours in ((limits(labels), lows(groups)), (lows(labels), limits(groups))):
        if theirs.keys() == ours.keys() and len(ours) == len(groups) == len(labels):
            return {label: ours[low] for low, label in theirs.items()}
    return {}
