"""Put the result of a search into a sentence and tables, for the terminal and the report."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.policy.best import among_trials
from hawkesflow.policy.goal import Choice
from hawkesflow.policy.winner import MOST_CHECKED, Check
from hawkesflow.query.tables import flag_texts
from hawkesflow.query.variables import Selection, spec_of
from hawkesflow.query.wording import value_text
from hawkesflow.spec.sections.optimize import Optimize
from hawkesflow.text import counted


def verdict(choice: Choice) -> str:
    """What was found, in a sentence."""
    if not choice.front.size:
        return choice.refusal("trial")
    trials, winner = counted(len(choice.table), "trial"), choice.scenario_text(choice.winner)
    if len(choice.goal.aims) == 1:
        return f"Of {trials}, {winner} gives {choice.goal}."
    return (
        f"Of {trials}, {choice.front.size:,} lie on the trade-off between {choice.goal}. "
        f"The compromise is {winner}."
    )


def with_figures(choice: Choice, checked: Check) -> str:
    """The verdict, and then the winner's figures on fresh runs and a week late."""

    def listed(figures: np.ndarray) -> str:
        pairs = zip(choice.goal.measures, figures, strict=True)
        return " and ".join(f"{name} is {choice.goal.text(name, figure)}" for name, figure in pairs)

    if not choice.front.size:
        return verdict(choice)
    where = "There" if checked.interval is None else "On fresh runs"
    late = "" if checked.late is None else f" A week late, {listed(checked.late)}."
    return f"{verdict(choice)} {where}, {listed(checked.best)}.{late}"


def has_front(result: xr.Dataset) -> bool:
    return any("front" in flags for flags in flag_texts(result["trial_flag"]))


def parameter_table(result: xr.Dataset) -> pd.DataFrame:
    """The winner's values, with every digit that was tried."""
    levers = Optimize.model_validate(spec_of(result)["optimize"]).parameters.values()
    origin = spec_of(result)["time"].get("origin")

    def text(value: float, is_day: bool) -> str:
        if not (is_day and origin):
            return value_text(value)
        return f"{value_text(value)} ({(pd.Timestamp(origin) + pd.Timedelta(days=value)).date()})"

    values = result["estimate"].values
    table = {
        "Parameter": result["parameter"].values,
        "Sets": result["path"].values,
        "Value": [text(value, lever.is_day) for value, lever in zip(values, levers, strict=True)],
        "Searched": [f"{value_text(each.low)} to {value_text(each.high)}" for each in levers],
    }
    flags = flag_texts(result["parameter_flag"])
    return pd.DataFrame(table | ({"Flags": flags} if any(flags) else {}))


def figure_table(result: xr.Dataset) -> tuple[str, pd.DataFrame]:
    """A caption, and a row for each measure of the winner."""
    choice = among_trials(Selection.of(result))
    goal, names = choice.goal, result["measure"].values.tolist()
    wanted = [
        [("lowest" if aim.sign > 0 else "highest") for aim in goal.aims if aim.name == name]
        + [str(c).removeprefix(f"{name} ") for c in goal.constraints if str(c.measure) == name]
        for name in names
    ]
    table = {"Measure": names, "Wanted": [", ".join(each) for each in wanted]}
    columns = {"best_measures": "Value"}
    caption = "The solver's figures, in which chance plays no part."
    if "trial_checked" in result:
        runs = counted(spec_of(result)["simulate"]["replicates"], "fresh run")
        caption = f"Checked on {runs}{' of each draw' * bool(result['status'].ndim)}"
        caption += ", with 95% intervals." if "best_measures_low" in result else "."
        columns = {"best_measures": "Fresh runs", "best_measures_low": "Low"}
        columns["best_measures_high"] = "High"
    table |= {title: result[name].values for name, title in columns.items() if name in result}
    if "late_measures" in result:
        table["A week late"] = result["late_measures"].values
    if "trial_checked" in result:
        table["In the search"] = choice.table[names].iloc[choice.winner].to_numpy()
    for title in list(table)[2:] if goal.days else ():
        table[title] = list(map(goal.text, names, table[title]))
    return caption, pd.DataFrame(table)


def front_table(result: xr.Dataset) -> tuple[str, pd.DataFrame]:
    """A caption, and some scenarios along the trade-off, with their figures on fresh runs."""
    choice = among_trials(Selection.of(result))
    rows = choice.spread_front(MOST_CHECKED)
    table = choice.table.iloc[rows].copy()
    caption = f"{rows.size} of the {choice.front.size:,} scenarios on the trade-off"
    if "trial_checked" in result:
        table[result["measure"].values.tolist()] = result["trial_checked"].values[rows]
        caption += ", on fresh runs"
    notes = np.where(rows == choice.winner, "compromise", "").astype(object)
    notes[choice.goal.violation(table) > 0] += " misses a limit"
    for name in choice.goal.days:
        table[name] = [choice.goal.text(name, day) for day in table[name]]
    return f"{caption}.", table.assign(Note=[each.strip() for each in notes])
