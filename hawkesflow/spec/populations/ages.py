"""Bring tables with any bands of age to the groups' own, by way of the people of each year."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from hawkesflow.data.groups.labels import age_bands
from hawkesflow.data.tables.cells import fold
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array

_YEARS = np.arange(130)
_LAST_AGE = 100  # An open band's people thin out evenly, to none at this age.
_SINGLE = re.compile(r"(?:age|[axy])? ?(\d{1,3})(?: ?[^\W\d]+)?")
Spans = dict[str, tuple[float, float]]  # from a label's lowest age up to, but without, its end


def spans_of(labels: Iterable[str]) -> Spans:
    """The labels that are ages. A single age, or a band's lower limit, reaches to the next."""
    labels = list(labels)
    spans = {label: (band.low, band.end) for label, band in age_bands(labels).items()}
    singles = {each: int(found[1]) for each in labels if (found := _SINGLE.fullmatch(fold(each)))}
    lows = [*singles.values(), *(low for low, _ in spans.values()), math.inf]
    spans = {each: (n, min(x for x in lows if x > n)) for each, n in singles.items()} | spans
    for one, other in pairwise(sorted(spans, key=spans.__getitem__)):
        if spans[other][0] < spans[one][1]:
            raise InputError(
                f"the ages of {one!r} and {other!r} overlap. Keep one set of bands, with `where`."
            )
    return {label: spans[label] for label in labels if label in spans}


def _years(spans: Spans) -> Array:
    """By label and year of age: 1 where the label holds the year."""
    low, end = np.array([*spans.values()], float).T[:, :, None]
    return ((low <= _YEARS) & (end > _YEARS)).astype(float)


def _shares(weights: Array) -> Array:
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)


class AgeStructure(NamedTuple):
    """`people` by year of age, the `rows` that they were read from, and the model's `groups`."""

    people: Array
    rows: Spans
    groups: Spans

    @classmethod
    def of(cls, sizes: Mapping[str, float], limits: Sequence[int], notes: list[str]) -> Self:
        """With no `limits`, the rows are the groups."""
        rows = spans_of(sizes)
        for label in (label for label in sizes if label not in rows):
            mend = f'Remove the row, or write `"{label}": null` beside `path`.'
            raise InputError(f"{label!r} is no age, so it fits no band. {mend}")
        for label in (label for label in sizes if sizes[label] < 0):
            raise InputError(f"{label!r} has {sizes[label]:g} people. Correct it.")
        weights = _years(rows)
        for weight, (low, end) in zip(weights, rows.values(), strict=True):
            if end == math.inf:
                weight *= (max(_LAST_AGE, low + 10) - _YEARS - 0.5).clip(0)
        people = np.array([sizes[label] for label in rows]) @ _shares(weights)
        spans = pairwise([*limits, math.inf])
        groups = {f"{a}+" if b == math.inf else f"{a}-{b - 1}": (a, b) for a, b in spans}
        ages = cls(people, rows, groups or rows)
        if limits and people[: limits[0]].any():
            raise InputError(f"`bands` leaves out those under {limits[0]}. Begin it with 0.")
        for name, size in zip(groups, _years(ages.groups) @ people, strict=False):
            if not size:
                raise InputError(f"nobody is aged {name}. Remove that limit from `bands`.")
        notes += ages._splits(limits, rows)
        return ages

    def only(self, names: Iterable[str]) -> Self:
        return self._replace(groups={name: self.groups[name] for name in names})

    def people_in(self, labels: Sequence[str]) -> Array:
        return _years(self._spans(labels, [], [])) @ self.people

    def by_year(
        self, numbers: Mapping[str, float], names: list[str], notes: list[str], *, is_count: bool
    ) -> Array:
        """A count is shared among its band's years. Any other number must cover these groups."""
        spans = self._spans(list(numbers), [] if is_count else names, notes)
        years = _shares(_years(spans) * self.people) if is_count else _years(spans)
        return np.array([numbers[label] for label in spans]) @ years

    def joined(self, by_year: Array, chances: list[Array] | None) -> dict[str, float]:
        """Each group's sum or, given the `chances` that select whom it concerns, their average."""
        weights = _years(self.groups)
        if chances is not None:
            # Where nobody is concerned, all count.
            weights = _shares(weights * self.people * (np.prod(chances, axis=0) + 1e-100))
        totals = weights @ by_year
        return {name: float(f"{x:.12g}") for name, x in zip(self.groups, totals, strict=True)}

    def joined_matrix(self, matrix: Array, labels: list[str], notes: list[str]) -> Array:
        """Rows are averaged over a group's people, and columns are added up."""
        theirs = _years(self._spans(labels, [*self.groups], notes))
        both = _years(self.groups) * self.people @ theirs.T
        return _shares(both) @ matrix @ (both / np.maximum(theirs @ self.people, 1e-300)).T

    def shares(self, labels: Iterable[str], notes: list[str]) -> dict[str, dict[str, float]]:
        """For each label that is an age, the share of its people who are in each group."""
        if not (spans := spans_of(labels)):
            return {}
        shares = _shares(_years(self._spans([*spans], [], notes)) * self.people)
        rows = zip(spans, (shares @ _years(self.groups).T).round(12).tolist(), strict=True)
        return {label: dict(zip(self.groups, row, strict=True)) for label, row in rows if any(row)}

    def _spans(self, labels: Sequence[str], names: Sequence[str], notes: list[str]) -> Spans:
        """The ages of another table's labels, which must cover the groups with these names."""
        if not (spans := spans_of(labels)):
            raise InputError(f"{labels[0]!r} is no age, and the groups are `bands`. Give ages.")
        if others := [label for label in labels if label not in spans]:
            notes.append(f"{others[0]!r} is no age, and is left out.")
        needed = self.people * (_years({n: self.groups[n] for n in names}).sum(0) if names else 0)
        last = max(spans, key=spans.__getitem__)
        low, end = spans[last]
        if end < math.inf and needed[int(end) :].any() and end >= 70:
            notes.append(f"its last band, {last!r}, is taken to hold for all older people too.")
            spans[last] = low, math.inf
        if len(absent := np.flatnonzero(needed * (_years(spans).sum(axis=0) == 0))):
            raise InputError(f"there is no row for the age {absent[0]}. Give every age one.")
        # Within a few years, people are spread evenly enough.
        open_rows = {label: span for label, span in self.rows.items() if span[1] == math.inf}
        notes += self._splits([low for low, _ in spans.values()], open_rows)
        return spans

    def _splits(self, limits: Iterable[float], rows: Spans) -> list[str]:
        """A note on the first row that is cut in two."""
        for limit in sorted(limits):
            for label, (low, end) in rows.items():
                if low < limit < end:
                    within = _shares(_years({label: (low, end)})[0] * self.people)
                    share = within[int(limit) :].sum()
                    return [
                        f"the age {limit:g} cuts the people of {label!r}, of whom {share:.0%} are "
                        f"taken to be {limit:g} or older. A finer table of people would tell."
                    ]
        return []
