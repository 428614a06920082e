"""The trials of a search: compute each once, and keep a journal from which to resume."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hawkesflow.engines.passage import day_quantile
from hawkesflow.policy.generations import Computer
from hawkesflow.policy.goal import Choice
from hawkesflow.policy.problem import SearchProblem
from hawkesflow.spec.work import Work
from hawkesflow.store.checksums import seal, unseal
from hawkesflow.store.folder import Folder
from hawkesflow.store.swap import workshop
from hawkesflow.store.variables.names import parse_name

Row = tuple[float, ...]

_JOURNAL = "search-"
_CAPPED = "the epidemic passed the limit on its size, or a measure has no value"


@dataclass(frozen=True)
class TrialRuns:
    """For each measure, its value by trial, draw, run and group."""

    problem: SearchProblem
    values: dict[str, np.ndarray]
    errors: dict[int, str]

    @classmethod
    def of(
        cls, problem: SearchProblem, rows: np.ndarray, work: Work, computer: Computer, stage: str
    ) -> TrialRuns:
        computed = computer(stage, problem.sweep(rows, work), problem.measures)
        values, draws = {}, problem.experiment.grid.size
        for name, measure in problem.measures.items():
            groups = len(work.groups) if parse_name(measure.variable).by_group else 1
            values[name] = computed.values[name].reshape(len(rows), draws, -1, groups)
        return cls(problem, values, computed.errors)

    def figures(self) -> np.ndarray:
        """A row for each trial, and a column for each measure."""
        return np.column_stack([self.figure(name, each) for name, each in self.values.items()])

    def figure(self, name: str, values: np.ndarray) -> np.ndarray:
        """The mean or the quantile over draws and runs, in the worst group."""
        percentile = self.problem.measures[name].percentile
        if self.problem.measures[name].is_day:
            by_group = day_quantile(values, 0.5 if percentile is None else percentile / 100, (1, 2))
        elif percentile is None:
            by_group = values.mean(axis=(1, 2))
        else:
            by_group = np.quantile(values, percentile / 100, axis=(1, 2))
        sign = self.problem.goal.worst_sign(name) if by_group.shape[1] > 1 else 1
        return sign * (sign * by_group).max(axis=1)


def journals(store: Folder) -> list[Folder]:
    """The journals of the searches for a store that have not ended."""
    shop = workshop(store)
    return [shop / name for name in shop.names() if name.startswith(_JOURNAL)]


def journal_for(store: Folder, fingerprint: str) -> Folder:
    return workshop(store) / f"{_JOURNAL}{fingerprint}"


def read_journal(journal: Folder) -> dict[Row, list[float]]:
    """The figures of the trials in it. A damaged page is passed over, and computed again."""
    pages = journal.read_many(name for name in journal.names() if name.endswith(".json"))
    return {
        tuple(row): figures
        for page in filter(None, map(unseal, pages))
        for row, figures in page["trials"]
    }


@dataclass
class Trials:
    """`figures` has every trial so far, in order, and `faults` why some have none.

    `known` are the figures from the journal of an earlier attempt.
    """

    problem: SearchProblem
    computer: Computer
    journal: Folder | None
    known: dict[Row, list[float]]
    figures: dict[Row, list[float]] = field(default_factory=dict)
    faults: dict[Row, str] = field(default_factory=dict)
    generations: list[int] = field(default_factory=list)

    def judge(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """What the optimiser needs to know of points in the unit cube."""
        rows = list(map(tuple, self.problem.values(points).tolist()))
        if new := [row for row in dict.fromkeys(rows) if row not in self.figures]:
            self._add_generation(new)
        table, goal = self.table(rows), self.problem.goal
        return goal.costs(table), goal.violation(table), len(self.figures)

    def table(self, rows: list[Row]) -> pd.DataFrame:
        columns = [*self.problem.levers, *self.problem.measures]
        return pd.DataFrame([[*row, *self.figures[row]] for row in rows], columns=columns)

    def choice(self) -> Choice:
        return Choice(self.problem.goal, self.table(list(self.figures)), self.problem.titles)

    def _add_generation(self, rows: list[Row]) -> None:
        problem, number = self.problem, self.generations[-1] + 1 if self.generations else 0
        wanted = [row for row in rows if row not in self.known]
        faults = {row: fault for row in wanted if (fault := problem.fault(np.array(row)))}
        if wanted := [row for row in wanted if row not in faults]:
            runs = TrialRuns.of(
                problem, np.array(wanted), problem.work, self.computer, self._stage()
            )
            is_day = np.array([each.is_day for each in problem.measures.values()])
            for at, (row, figures) in enumerate(zip(wanted, runs.figures().tolist(), strict=True)):
                is_known = np.isfinite(figures) | (is_day & np.isinf(figures))
                if at in runs.errors or not is_known.all():
                    faults[row] = runs.errors.get(at, _CAPPED)
                else:
                    self.known[row] = figures
            # Trials that failed stay out of the journal, so that resuming tries them again.
            if self.journal is not None:
                page = [[row, self.known[row]] for row in rows if row in self.known]
                self.journal.write(f"{number}.json", seal({"trials": page}))
        self.faults |= faults
        missing = [math.nan] * len(problem.measures)
        self.figures |= {row: self.known.get(row, missing) for row in rows}
        self.generations += [number] * len(rows)

    def _stage(self) -> str:
        text = f"{len(self.figures):,} of at most {self.problem.settings.most_trials:,} trials"
        if self.figures and len(self.problem.goal.aims) == 1:
            choice, name = self.choice(), self.problem.goal.aims[0].name
            best = choice.goal.text(name, choice.table[name].iloc[choice.winner])
            text += f", {name} is {best}" if choice.front.size else ", none within the limits"
        return f"{text}; this generation's tasks"
