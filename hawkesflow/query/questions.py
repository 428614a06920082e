"""Answer what `hawkesflow query` asks, as one Dataset of columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from hawkesflow.errors import InputError, warn_of
from hawkesflow.query import milestones, statistics
from hawkesflow.query.comparison import averted, compare, extreme_draws
from hawkesflow.query.conditions import Where
from hawkesflow.query.measures import is_day
from hawkesflow.query.passages import never_counts
from hawkesflow.query.populations import levels_of, outcomes_of
from hawkesflow.query.tables import Columns, as_dataset, flag_texts
from hawkesflow.query.variables import Selection
from hawkesflow.store.variables.names import SIMULATED, parse_name
from hawkesflow.store.variables.registry import variables_of
from hawkesflow.text import counted, suggestion

# These take the place of the plain statistics. `above` and `replicates` need a number.
_COMPARING = ("difference", "ratio", "averted")
_SPECIAL = ("runs", "peak", "above", "below", "died-out", "replicates", *_COMPARING)
_OF_COMPARISONS = {"ci", "mean", "median"}
_EXAMPLES = {"above": "1e6", "below": "1", "replicates": "1%"}
_NO_RUNS = "{} has no runs. Name a simulated variable, or remove it."


@dataclass(frozen=True)
class Question:
    statistics: Sequence[str] = ()
    baseline: Where = None
    level: float = 0.95
    over: str | None = None


def answer(selection: Selection, names: Sequence[str], question: Question) -> xr.Dataset:
    """One column a statistic. With several variables, each column begins with its variable."""
    wanted = [part.strip() for each in question.statistics for part in each.split(",")]
    if question.baseline and question.over and not names:
        return _all_averted(selection, wanted, question)
    _warn_of_unused(selection, names, wanted)
    names = names or [_implied_variable(selection, wanted)]
    _warn_of_flagged_days(selection, names)
    answers = {name: _about(selection, name, wanted, question) for name in names}
    if len(answers) == 1:
        return as_dataset(answers[names[0]])
    columns = {}
    for name, each in answers.items():
        array = selection.read(name)
        # As in a store, `infected_mean` is the solver's and `infected_sim_mean` the runs'.
        is_simulated = "replicate" in array.dims or parse_name(array.name).ending == SIMULATED
        stem = name.removesuffix(SIMULATED) + "_sim" * is_simulated
        if selection.measure(name):
            stem = name = str(array.name)
            each = each if wanted or is_day(array) else {name: next(iter(each.values()))}
        for column, values in each.items():
            columns[column if column.startswith(name) else f"{stem}_{column}"] = values
    return as_dataset(columns)


def notes_on(selection: Selection, names: Sequence[str], question: Question) -> list[str]:
    """What the columns do not say: which days the answer covers, and if it is a median."""
    wanted = [part.strip() for each in question.statistics for part in each.split(",")]
    if question.baseline and question.over and not names:
        names = _avertable(selection)
    found = {"peak": "The peak", "below": "The day of the fall"}
    notes = selection.days_used(names, [found[w] for w, _ in map(_parts, wanted) if w in found])
    if question.baseline and any(is_day(selection.read(name)) for name in names):
        notes.append(
            "The difference is in days later, for the median pair of runs. It is inf where only "
            "the baseline passes, -inf where only the scenario does, and 0 where neither does."
        )
    elif question.baseline and "mean" not in wanted:
        axes = (a for name in names for a in statistics.pooled_axes(selection, name, question.over))
        notes += [f"Figures are medians over {axis}. --stat mean gives means." for axis in {*axes}]
    return notes


def _avertable(selection: Selection) -> list[str]:
    """Infections, each outcome and each peak of beds; on the chosen days, if any."""
    totals = dict.fromkeys(["infected", *outcomes_of(selection.dataset)], "last")
    reductions = totals | dict.fromkeys(levels_of(selection.dataset), "max")
    return [
        name if "day" in selection.chosen else f"{reduction}({name})"
        for name, reduction in reductions.items()
        if selection.offers(name)
    ] or [selection.main_variable()]


def _all_averted(selection: Selection, wanted: list[str], question: Question) -> xr.Dataset:
    names, wanted = _avertable(selection), [*wanted]
    wanted += ["averted", "ratio"] * ({*wanted} <= _OF_COMPARISONS)
    _warn_of_unused(selection, names, wanted)
    rows = [as_dataset(_about(selection, name, wanted, question)) for name in names]
    key = "variable" + "_result" * ("variable" in selection.dataset.coords)
    return xr.concat(rows, key, coords="minimal").assign_coords({key: names}).transpose(..., key)


def _warn_of_unused(selection: Selection, names: Sequence[str], wanted: list[str]) -> None:
    for each in wanted:
        word, number = _parts(each)
        if number and word in _SPECIAL and word not in _EXAMPLES:
            warn_of([f"the {number} in --stat {each} is not used: {word} takes no number."])
    if {_parts(each)[0] for each in wanted} != {"died-out"}:
        selection.about(names or [_implied_variable(selection, wanted)])
    elif selection.has("last_infection"):
        selection.about(["last_infection"], also=["day"])
        advice = "a run dies out whatever is counted. Remove them."
        warn_of([f"--var and --daily are not used by --stat died-out: {advice}"] * bool(names))


def _warn_of_flagged_days(selection: Selection, names: Sequence[str]) -> None:
    """Estimates of R that are asked for without their flags."""
    asked = {*names} & {*variables_of("rt")}
    if not asked or "rt_flag" in asked or not selection.has("rt_flag"):
        return
    flags = flag_texts(selection.read("rt_flag"))[selection.read(min(asked)).notnull().values]
    if meanings := ", ".join(dict.fromkeys(" ".join(flags).split())):
        days = counted(sum(map(bool, flags)), "day")
        warn_of([f"R is flagged on {days} of these ({meanings}). --var rt_flag shows which."])


def _implied_variable(selection: Selection, wanted: list[str]) -> str:
    is_about_r = any(_parts(each)[0] == "below" for each in wanted)
    return "reproduction_number" if is_about_r else selection.main_variable()


def _parts(statistic: str) -> tuple[str, str]:
    word, _, number = statistic.replace("=", ":").partition(":")
    return word.lower().replace("_", "-"), number


def _about(selection: Selection, name: str, wanted: list[str], question: Question) -> Columns:
    special = [each for each in wanted if _parts(each)[0] in _SPECIAL]
    plain = [each for each in wanted if each not in special]
    for each in plain:
        if (hint := suggestion(each, _SPECIAL)).endswith("?") and each not in statistics.STATISTICS:
            raise InputError(f"There is no statistic {each!r}. {hint}")
    words = {_parts(each)[0] for each in special}
    if question.baseline or words & {*_COMPARING}:
        return _compared(selection, name, words | {*plain}, question)
    if question.over and words - {"above", "peak"}:
        raise InputError("--over goes only with mean, sd, quantiles, above, peak and --baseline.")
    if "peak" in words and len(special) == 1:
        return _peak(selection, name, plain, question)
    if not wanted:
        array = selection.read(name)
        plain = ["median", "q5", "q95"] if is_day(array) else ["mean"]
        is_pooled = statistics.pooled_axes(selection, name, question.over)
        if "replicate" not in array.dims and not is_pooled:
            return {str(array.name): array} | never_counts(selection, name, question.over)
    level, over = question.level, question.over
    parts = [statistics.summarise(selection, name, plain, level, over)] if plain else []
    parts += [_special(selection, name, each, question) for each in special]
    columns = {key: values for part in parts for key, values in part.items()}
    if len({frozenset(values.dims) for values in columns.values()}) > 1 or len(words) < len(
        special
    ):
        raise InputError(f"{' and '.join(wanted)} do not fit in one table. Ask for them in turn.")
    return columns | ({} if "runs" in words else never_counts(selection, name, over))


def _special(selection: Selection, name: str, statistic: str, question: Question) -> Columns:
    (word, text), level = _parts(statistic), question.level
    if word == "runs":
        return {selection.resolve(name): selection.read(name)}
    if word == "died-out":
        return milestones.died_out(selection, level)
    if word == "peak":
        return _peak(selection, name, [], question)
    example = _EXAMPLES[word]
    text = text or ("" if word == "above" else example)
    try:
        number = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise InputError(f"{statistic!r} needs a number, as in {word}:{example}.") from None
    if word == "above":
        return statistics.chance_above(selection, name, number, level, question.over)
    if word == "below":
        return {"day_below": milestones.day_below(selection, name, number)}
    return {"replicates_needed": statistics.replicates_needed(selection, name, number, level)}


def _peak(selection: Selection, name: str, plain: list[str], question: Question) -> Columns:
    """The mean of the runs' peaks, or other statistics of them."""
    peaks, level = milestones.peak(selection, name), question.level
    if axes := statistics.pooled_axes(selection, name, question.over):
        peaks = {key: statistics.pooled(each, axes) for key, each in peaks.items()}
    if "replicate" not in peaks["peak_day"].dims:
        if others := [each for each in plain if each != "mean"]:
            warn_of([f"--stat {','.join(others)} is not used: {_NO_RUNS.format(name)}"])
        return {key: peaks[key] for key in ("peak_at_end", "peak_day", "peak_height")}
    columns = {"peak_at_end": peaks["peak_at_end"].mean("replicate", skipna=False)}
    for what in ("peak_day", "peak_height"):
        summary = statistics.summarise_runs(peaks[what], plain or ["mean"], level)
        columns |= {f"{what}_{key}" if plain else what: value for key, value in summary.items()}
    return columns


def _compared(selection: Selection, name: str, words: set[str], question: Question) -> Columns:
    if not question.baseline:
        raise InputError("A difference or a ratio needs a baseline, as in --baseline delta=0.")
    if others := words - {*_COMPARING, *_OF_COMPARISONS}:
        raise InputError(f"--baseline gives a difference and a ratio, not {', '.join(others)}.")
    if {"mean", "median"} <= words:
        raise InputError("A comparison gives the mean or the median. Ask for them in turn.")
    baseline, is_mean = question.baseline, "mean" in words
    compared = compare(selection, name, baseline, question.level, question.over, median=not is_mean)
    if is_day(selection.read(name)):
        if others := words - {"difference", "ci", "median"}:
            raise InputError(f"{name} is a day, which has no {min(others)}. Ask for difference.")
        return compared
    compared = averted(compared) | compared
    if is_mean:
        warn_of(list(extreme_draws(selection, name, baseline, question.over)))
    elif "median" in words and not statistics.pooled_axes(selection, name, question.over):
        warn_of(["--stat median is not used: with no draws to pool, means are compared."])
    if "ci" in words and "ratio_low" not in compared:
        warn_of([f"--stat ci is not used: {_NO_RUNS.format(name)}"])
    kept = words - _OF_COMPARISONS or {"difference", "ratio"}
    return {key: values for key, values in compared.items() if key.split("_")[0] in kept}
