"""What a policy aims at and must keep to, and which of some scenarios do that best."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.errors import InputError, warn_of
from hawkesflow.query.wording import number_text, value_text, when_text
from hawkesflow.spec.measures import Constraint, Measure, parse_constraint, parse_measure
from hawkesflow.store.stacks import origin_of

Texts = str | Sequence[str] | None


class Aim(NamedTuple):
    """`name` is a measure, or a setting such as an axis. `sign` makes it something to lower."""

    name: str
    sign: int

    def __str__(self) -> str:
        return f"the {'lowest' if self.sign > 0 else 'highest'} {self.name}"


@dataclass(frozen=True)
class Goal:
    """Its methods take a table with a row for each scenario, and a column for each name."""

    aims: tuple[Aim, ...]
    constraints: tuple[Constraint, ...]
    measures: Mapping[str, Measure]
    origin: dt.date | None = None
    never: float = 1e9  # the day that stands for it where scenarios are ranked

    @classmethod
    def of(
        cls, minimize: Texts, maximize: Texts, subject_to: Texts, settings: Iterable[str]
    ) -> Self:
        """From users' texts. An aim may also be one of the numbers that `settings` names."""
        aims, measures, settings = [], [], set(settings)
        for sign, texts in ((1, minimize), (-1, maximize)):
            for text in map(str.strip, _listed(texts)):
                if text not in settings:
                    measures.append(parse_measure(text))
                aims.append(Aim(text if text in settings else str(measures[-1]), sign))
        if not 1 <= len({aim.name for aim in aims}) == len(aims) <= 2:
            raise InputError(
                "Give one aim to minimize or maximize, such as last(deaths), or two different "
                "ones for their trade-off. Make any others constraints."
            )
        constraints = tuple(map(parse_constraint, _listed(subject_to)))
        measures += [each.measure for each in constraints]
        if not measures:
            raise InputError(
                f"Nothing holds {aims[0].name} back. Add a limit, such as 'max(active) <= 500'."
            )
        return cls(tuple(aims), constraints, {str(each): each for each in measures})

    def on_days_of(self, dataset: xr.Dataset) -> Self:
        """With its limits' dates as days, and with never as the day after the last."""
        if not self.days or "day" not in dataset.dims:
            return self
        origin, last, limits = origin_of(dataset), float(dataset["day"].values[-1]), []
        for each in self.constraints:
            if each.date and origin is None:
                raise InputError(f"{each} needs dates. Give a day, or give the spec a time.origin.")
            limit = (each.date - origin).days if each.date and origin else each.limit
            limits.append(replace(each, limit=limit))
            if each.measure.is_day and last < limit < np.inf:
                end = when_text(last, origin)
                warn_of([f"{each} is judged only up to {end}. Make time.end later."])
        return replace(self, constraints=tuple(limits), origin=origin, never=last + 1)

    @property
    def days(self) -> list[str]:
        """The measures that are days."""
        return [name for name, each in self.measures.items() if each.is_day]

    @property
    def spans_days(self) -> bool:
        """Whether it matters where the days begin."""
        return any(each.reduction != "last" for each in self.measures.values())

    def text(self, name: str, figure: float) -> str:
        return when_text(figure, self.origin) if name in self.days else number_text(figure)

    def figures(self, table: pd.DataFrame, name: str) -> np.ndarray:
        """A column, in which never is a day like any other, but later."""
        values = table[name].to_numpy(float)
        return np.minimum(values, self.never) if name in self.days else values

    def __str__(self) -> str:
        limits = " and ".join(map(str, self.constraints))
        return " and ".join(map(str, self.aims)) + f" with {limits}" * bool(limits)

    def worst_sign(self, name: str) -> int:
        """1 if a measure's worst group is its highest, and -1 if it is its lowest."""
        signs = {aim.sign for aim in self.aims if aim.name == name}
        signs |= {1 if c.is_upper else -1 for c in self.constraints if str(c.measure) == name}
        if len(signs) > 1:
            raise InputError(
                f"{name} is wanted both high and low, so no group is its worst. Use the total."
            )
        return signs.pop()

    def costs(self, table: pd.DataFrame) -> np.ndarray:
        """A column for each aim, in which lower is better."""
        return np.column_stack([aim.sign * self.figures(table, aim.name) for aim in self.aims])

    def excesses(self, table: pd.DataFrame) -> np.ndarray:
        """How far each constraint is passed, as a share of its limit. Up to 0, it is met."""
        found = np.empty((len(table), len(self.constraints)))
        for column, each in zip(found.T, self.constraints, strict=True):
            limit = each.limit
            if each.measure.is_day:
                limit = self.never if limit == np.inf else min(limit, self.never - 0.5)
            over = self.figures(table, str(each.measure)) - limit
            column[:] = (over if each.is_upper else -over) / (abs(limit) or 1)
            if "=" not in each.sign:
                column[column == 0] = np.finfo(float).eps
        return found

    def violation(self, table: pd.DataFrame) -> np.ndarray:
        """0 where all constraints are met, and infinite where a figure is missing."""
        total = self.excesses(table).clip(0).sum(axis=1)
        is_known = np.isfinite(total) & np.isfinite(self.costs(table)).all(axis=1)
        return np.where(is_known, total, np.inf)

    def front(self, table: pd.DataFrame) -> np.ndarray:
        """The rows that meet the constraints and that no other such row beats, by the first aim.

        With one aim that is one row. Of rows that are as good, it is the one with most to spare.
        """
        met = np.flatnonzero(self.violation(table) == 0)
        costs = self.costs(table)[met]
        tightest = self.excesses(table)[met].max(axis=1, initial=-np.inf)
        order = np.lexsort((tightest, *costs.T[::-1]))
        last = costs[order, -1]
        return met[order[last < np.minimum.accumulate(np.r_[np.inf, last])[:-1]]]

    def misses(self, row: pd.DataFrame) -> list[Constraint]:
        """The constraints that the scenario in a table of one row does not meet."""
        pairs = zip(self.constraints, self.excesses(row)[0], strict=True)
        return [each for each, excess in pairs if not excess <= 0]


@dataclass(frozen=True, eq=False)
class Choice:
    """Scenarios, judged by a goal. `labels` has the title of each column, for plots."""

    goal: Goal
    table: pd.DataFrame
    labels: Mapping[str, str]
    notes: list[str] = field(default_factory=list)  # on the days that the measures cover

    @property
    def settings(self) -> list[str]:
        """The columns that say which scenario a row is."""
        return [name for name in self.table.columns if name not in self.goal.measures]

    @cached_property
    def front(self) -> np.ndarray:
        return self.goal.front(self.table)

    @cached_property
    def winner(self) -> int:
        """The best row, the compromise between two aims, or else the nearest miss.

        The compromise is nearest to having both aims at their best, each in its range on the front.
        """
        costs = self.goal.costs(self.table)
        if not self.front.size:
            return int(np.lexsort((*costs.T[::-1], self.goal.violation(self.table)))[0])
        costs = costs[self.front] - costs[self.front].min(axis=0)
        shares = costs / np.where(costs.any(axis=0), costs.max(axis=0), 1)
        return int(self.front[(shares**2).sum(axis=1).argmin()])

    @property
    def rows(self) -> pd.DataFrame:
        """The answer: the best scenario, the front, or the nearest miss."""
        return self.table.iloc[self.front if self.front.size else [self.winner]]

    def spread_front(self, most: int) -> np.ndarray:
        """The winner and rows spread evenly along the front, with both ends, in its order."""
        if self.front.size <= most:
            return self.front if self.front.size else np.array([self.winner])
        costs = self.goal.costs(self.table)[self.front]
        way = np.abs((costs - costs[0]) / (costs[-1] - costs[0])).sum(axis=1)
        is_kept = self.front == self.winner
        is_kept[np.abs(way - np.linspace(0, 2, most - 1)[:, None]).argmin(axis=1)] = True
        return self.front[is_kept]

    def scenario_text(self, row: int) -> str:
        texts = [f"{name} = {value_text(self.table[name].iloc[row])}" for name in self.settings]
        return ", ".join(texts) or "the only scenario"

    def refusal(self, noun: str) -> str:
        """Why there is no answer, if there is no front."""
        row = self.table.iloc[[self.winner]]
        misses = " and ".join(
            f"{name} is {self.goal.text(name, row[name].item())}, for a limit of "
            f"{self.goal.text(name, limit)}"
            for name, limit in ((str(each.measure), each.limit) for each in self.goal.misses(row))
        )
        return (
            f"No {noun} of the {len(self.table):,} meets the constraints. The nearest miss is "
            f"{self.scenario_text(self.winner)}, where {misses}."
        )


def _listed(texts: Texts) -> Sequence[str]:
    return [texts] if isinstance(texts, str) else texts or ()
