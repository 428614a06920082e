"""What a fit does not determine, put into words for its user."""

from collections.abc import Sequence

import numpy as np

from hawkesflow.data.tables.header import listing
from hawkesflow.inference.fit.bootstrap import MUCH_CHANCE, ParameterDraws
from hawkesflow.inference.fit.least_squares import Ranges
from hawkesflow.inference.fit.multistart import Minimum
from hawkesflow.inference.fit.possible_sizes import fewest_infections, most_infections
from hawkesflow.inference.fit.problem import FitProblem
from hawkesflow.model.process import Model
from hawkesflow.model.shapes import Shape

# Ranges whose ends differ by more than these factors count as poorly determined.
SIZE_FACTOR = 1.5
PARAMETER_FACTOR = 2.0
# How to model reports, in place of testing cases that never end.
FOR_REPORTED_CASES = (
    "For a share of cases that is reported some days after infection, add an outcome with that "
    "probability and delay, name it in `data` in place of `detected`, and leave `detection` out. "
    "If those cases then stop infecting, use a staged kernel with a class that has detected_at_end."
)


def rounded(value: float) -> str:
    """Three digits, with no exponent for the sizes of epidemics."""
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def on_parameters(
    problem: FitProblem, names: list[str], point: np.ndarray, ranges: Ranges | None
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Each parameter's flags, and a sentence for each flag that is raised."""
    at_bound = np.abs(point - 0.5) > 0.499
    notes = [
        f"{names[i]} sits on its {'upper' if point[i] > 0.5 else 'lower'} bound, "
        f"{rounded(problem.values(point.round())[i])}. Widen the bounds, or doubt the model."
        for i in np.flatnonzero(at_bound)
    ]
    poor = np.zeros(len(names), bool)
    if ranges is not None:
        low, high = problem.values(ranges.points)
        # A factor means nothing for a number that may be negative, such as a day.
        positive = np.array([each.low >= 0 for each in problem.parameters])
        wide = np.diff(ranges.points, axis=0)[0] > 0.45
        poor = wide | (positive & (high > PARAMETER_FACTOR * low))
        notes += [
            f"{names[i]} is poorly determined: values from {rounded(low[i])} to "
            f"{rounded(high[i])} suit the data."
            for i in np.flatnonzero(poor)
        ]
    return {"at_bound": at_bound, "poorly_determined": poor}, notes


def on_size(problem: FitProblem, point: np.ndarray, ranges: Ranges | None) -> list[str]:
    """Whether the number infected is known, and whether the anchors were met."""
    infected, counted = problem.curves(point)
    notes = [
        f"the fit misses the anchor of day {anchor.day:g}: it has {rounded(reached)} infections, "
        f"not {rounded(anchor.infected)}. Within these bounds, the cases and the anchor disagree."
        for anchor, reached, error in zip(
            problem.anchors, problem.at_anchors(infected), problem.anchor_errors, strict=True
        )
        if abs(reached / anchor.infected - 1) > max(3 * error, 0.01)
    ]
    last, first = np.searchsorted(problem.days, problem.last_day), problem.series[0]
    nouns = " and ".join(dict.fromkeys(each.noun for each in problem.series))
    pairs = zip(problem.series, counted, strict=True)
    share = sum(curve[last] for each, curve in pairs if each.name == first.name) / infected[last]
    fewest, most = fewest_infections(problem)[last], most_infections(problem.model(point))
    if fewest > most:
        notes.append(
            f"the data count {fewest:,.0f} cases, but the model has only {most:,.0f} people who "
            "can be infected. Check its population, and whether the counts are cumulative."
        )
    elif infected[last] < 0.95 * fewest - 1:
        notes.append(
            f"the fitted mean has {rounded(infected[last])} infections, though the data count "
            f"{fewest:,.0f} cases. The model's mean follows this epidemic only roughly."
        )
    remedy = "Add an anchor (fit.anchors), such as a serological survey."
    if ranges is not None and ranges.size[1] > SIZE_FACTOR * ranges.size[0]:
        low, high = (rounded(min(each, 1e15)) for each in ranges.size)
        notes.append(
            f"the epidemic's size is poorly determined: {low} to {high} infections by "
            f"{first.counts.show(np.array([problem.last_day]))} suit the {nouns}. {remedy}"
        )
    elif not problem.anchors and share < 0.5 and problem.names == ("detected",):
        notes.append(
            "the epidemic's size rests on the model's assumptions, and is poorly determined by "
            f"the cases alone: the fit has {share:.0%} of infections "
            f"detected, and the rest are never seen. {remedy}"
        )
    elif not problem.anchors and share < 0.5:
        notes.append(
            f"the epidemic's size rests on the model's assumptions: the {nouns} show only a part "
            "of the infections, and if that part is half as large, there are twice as many. "
            f"{remedy}"
        )
    return notes


def on_late_detection(model: Model, rates: np.ndarray, detected: np.ndarray) -> list[str]:
    """Whether most cases are detected after they have ceased to infect, because they never end.

    `rates` is ρ, and `detected` the running total, on the days up to the data's last.
    """
    if not isinstance(model.kernel, Shape) or detected[-1] <= detected[0]:
        return []
    law, rate = model.kernel.generation_time(), np.average(rates[1:], weights=np.diff(detected))
    spent = law.reach(0.05)
    if law.support()[1] < np.inf or not 0 < rate * spent < np.log(2):
        return []
    return [
        f"with a {model.kernel.type} kernel a case never ends, so detection at {rounded(rate)} a "
        f"day finds nearly every case, not {rate:.1%} of them, and on average "
        f"{rounded(1 / rate)} days after infection, though 95% of its spreading is over in "
        f"{rounded(spent)}. The detected cases then trail the infections by weeks, and the "
        f"estimates and any forecast can be far off. {FOR_REPORTED_CASES}"
    ]


def on_rules(model: Model) -> list[str]:
    if model.rules is None:
        return []
    return [
        "a rule is called on a whole day, so this model's counts jump as a parameter moves, and "
        "the search may stop short of the best fit. Raise fit.starts or, if the measures' dates "
        "are known, give them as a profile."
    ]


def on_search(
    problem: FitProblem, names: list[str], found: list[Minimum], margin: float
) -> list[str]:
    """Whether the optimiser finished, and whether another start found a rival within `margin`."""
    best = found[0]
    notes = []
    if not best.converged:
        notes.append("the optimiser stopped before it converged. Estimate fewer parameters.")
    for other in found[1:]:
        apart = np.flatnonzero(np.abs(other.point - best.point) > 0.2)
        if other.cost < best.cost + margin and len(apart):
            values = problem.values(other.point)
            rival = ", ".join(f"{names[i]} = {rounded(values[i])}" for i in apart)
            return [*notes, f"another start fits about as well, with {rival}."]
    return notes


def on_misfit(problem: FitProblem, expected: Sequence[np.ndarray]) -> list[str]:
    """Whether the fitted counts are far from the reported ones, in sums long enough to tell."""
    missed: dict[str, np.ndarray] = {}
    for series, means in zip(problem.series, expected, strict=True):
        count = series.counts.count
        edges = np.unique(np.linspace(0, len(count), 7).astype(int))[:-1]
        seen, fitted = np.add.reduceat(count, edges), np.add.reduceat(means, edges)
        beyond_chance = (np.abs(seen - fitted) - 2 * np.sqrt(np.abs(seen))).clip(0)
        what = "cases" if series.name == "detected" else series.noun
        missed[what] = missed.get(what, 0) + np.array([beyond_chance.sum(), np.abs(seen).sum()])
    places = "weeks" if problem.series[0].group is None else "weeks or groups"
    return [
        f"the model fits badly: {wrong / total:.0%} of the {what} are missing from it or in the "
        f"wrong {places}. Check time.origin and the bounds, or give μ and ρ more freedom."
        for what, (wrong, total) in missed.items()
        if wrong >= 0.2 * total
    ]


def on_draws(problem: FitProblem, draws: ParameterDraws) -> list[str]:
    notes = []
    pairs = zip(problem.series, draws.noises, strict=True)
    if drifting := [each.label for each, noise in pairs if np.quantile(noise.drift, 0.25) > 0.1]:
        what = "counts" if len(problem.series) == 1 else listing(drifting)
        notes.append(
            f"the {what} stay above or below the fitted curve for long stretches. The intervals "
            "are widened for that, but a model of the wrong shape can be wrong by more."
        )
    if draws.chance > MUCH_CHANCE:
        notes.append(
            f"with so few first cases, chance alone moves this model's size by {draws.chance:.0%}, "
            "and the intervals are rough. Start it later, with more."
        )
    return notes
