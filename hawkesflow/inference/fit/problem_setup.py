"""From a spec's `fit` section to the problem that the optimisers see, with every check first."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product, starmap

import numpy as np

from hawkesflow.data.groups.labels import match_groups, why_unmatched
from hawkesflow.data.tables.header import listing
from hawkesflow.inference.fit.least_squares import totals
from hawkesflow.inference.fit.parameters import parameters_of
from hawkesflow.inference.fit.problem import FitProblem
from hawkesflow.inference.fit.series import FittedSeries
from hawkesflow.inference.study import Study
from hawkesflow.model.counts import Count
from hawkesflow.model.process import Model
from hawkesflow.spec.sections.fit import Fit, fitted_names


def pose(study: Study, fit: Fit, model: Model) -> tuple[FitProblem, np.ndarray]:
    """The problem, and the point of the unit cube at which the spec's own model lies."""
    document, time = study.document, study.time
    found = parameters_of(document, fit, model)
    for number, anchor in enumerate(fit.anchors):
        if not np.ceil(time.start) <= anchor.day <= np.floor(time.last):
            raise document.error(
                ("fit", "anchors", number, "day"),
                f"must lie between time.start ({time.start:g}) and time.end ({time.last:g}).",
            )
    series = _all_series(study, fit, model)
    parameters = tuple(
        each.model_copy(update={"set": ".".join(path)})
        for each, path in zip(fit.parameters.values(), found.paths, strict=True)
    )
    groups = tuple(model.groups or ())
    posed = FitProblem(
        found.build, parameters, series, fit.anchors, time.start, model.counts, groups
    )
    guess = posed.point(np.array(found.given))
    _refuse_idle_parameters(study, list(fit.parameters), posed, guess)
    return posed, guess


def _refuse_idle_parameters(
    study: Study, names: list[str], problem: FitProblem, guess: np.ndarray
) -> None:
    """The optimiser would give back such a parameter's starting value as its estimate.

    One that acts after the data stays: it is flagged, and a forecast's draws span its bounds.
    """
    last = max([problem.last_day, *(np.ceil(anchor.day) for anchor in problem.anchors)])
    # The step is held, so that a parameter cannot show through the solver's choice of it.
    whole = replace(problem, level=2)
    short = whole.until(last)
    # One may act only at some values of the others.
    bases = [guess, *np.random.default_rng(0).random((3, len(guess)))]

    @cache
    def compared(*point: float) -> np.ndarray:
        infected, counted = short.curves(np.array(point))
        fitted = (totals(*each)[2] for each in zip(short.series, counted, strict=True))
        return np.concatenate((*fitted, short.at_anchors(infected)))

    @cache
    def ahead(*point: float) -> np.ndarray:
        counted = zip(problem.series, whole.curves(np.array(point)).counted, strict=True)
        later = (curve[problem.days >= each.counts.end[-1]] for each, curve in counted)
        return np.concatenate([np.diff(curve) for curve in later])

    def acts(on: Callable[..., np.ndarray], at: int, base: np.ndarray, value: float) -> bool:
        own, other = on(*base), on(*base[:at], value, *base[at + 1 :])
        # An epidemic that runs away after the data is known until it does.
        is_known = np.isfinite(own + other)
        if not (is_known.any() if on is ahead else is_known.all()):
            return False
        return bool(np.abs(own - other)[is_known].max() > 1e-12 * np.abs(own[is_known]).max())

    def is_idle(at: int) -> bool:
        trials = product((compared, ahead), bases, (0.4, 0.0, 1.0))
        if any(acts(on, at, base, value) for on, base, value in trials):
            return False
        # A model that counts nobody, or that cannot be solved, has messages of its own.
        return any(np.isfinite(each).all() and each.any() for each in starmap(compared, bases))

    for at in filter(is_idle, range(len(names))):
        path = problem.parameters[at].set
        mend = "Remove it, or add data that depend on it."
        if path.endswith("dispersion"):
            mend = "Remove it. `hawkesflow outbreak` estimates k from a line list."
        raise study.document.error(
            ("fit", "parameters", names[at]),
            f"cannot be estimated: a fit compares the model's mean with the data, and {path} does "
            f"not change that mean on their days. {mend}",
        )


def _all_series(study: Study, fit: Fit, model: Model) -> tuple[FittedSeries, ...]:
    """Levels come last, and otherwise the order is the spec's."""
    document, labels = study.document, _labels(study, model)
    series = [
        _series(study, fit, model.counts[name], group, label)
        for name in fitted_names(document, study.data, model)
        for group, label in labels.items()
    ]
    series.sort(key=lambda each: each.is_level)
    for name in dict.fromkeys(each.name for each in series):
        if not any((each.counts.count > 0).any() for each in series if each.name == name):
            raise document.error(("data", name), "has no cases to fit. Check from and to.")
    if fit.weekday_effects:
        series = _with_weekdays(study, series)
    if fit.rt is not None and (series[0].is_level or series[0].group is not None):
        raise document.error(
            ("fit", "rt"), "needs new counts of the whole population. Use `hawkesflow rt` instead."
        )
    if (number := sum(len(each.counts.count) for each in series)) <= len(fit.parameters):
        raise document.error(
            ("fit", "parameters"),
            f"are {len(fit.parameters)}, but there are only {number} counts. "
            "Estimate fewer, or use more data.",
        )
    return tuple(series)


def _labels(study: Study, model: Model) -> dict[str | None, str | None]:
    """For each group that has data, in the model's order, its value of `data.by`."""
    if model.groups is None or study.data.by is None:
        return {None: None}
    groups, labels, keys = list(model.groups), study.columns.groups(), ("data", "by")
    matched = match_groups(labels, groups)
    if not matched:
        raise study.document.error(keys, f": {why_unmatched(labels[0], groups)}")
    found: dict[str, str] = {}
    for label, group in matched.items():
        if found.setdefault(group, label) != label:
            problem = f"has {found[group]!r} and {label!r}, which both name the group {group}"
            raise study.document.error(keys, f"{problem}. Spell them alike.")
    if others := [label for label in labels if label not in matched]:
        reason = why_unmatched(others[0], groups)
        study.note(f"the rows of {listing(others)} are not fitted. {reason}")
    if unseen := [group for group in groups if group not in found]:
        study.note(f"the data have no rows for {listing(unseen)}, which no count checks.")
    return {group: found[group] for group in groups if group in found}


def _series(
    study: Study, fit: Fit, counted: Count, group: str | None, label: str | None
) -> FittedSeries:
    time, name = study.time, counted.name
    counts = study.counts(name, time.start, time.last, group=label)
    series = FittedSeries(
        counted, counts, np.arange(np.ceil(time.start), np.floor(time.last) + 1), group
    )
    what = "cases" if series.label == "detected cases" else series.label
    if counts.too_early and not series.is_level:
        study.note(
            f"the {counts.too_early:,.0f} {what} reported up to time.start are left out. If they "
            "belong to this wave, start the model some weeks before them."
        )
    if fit.objective == "negative_binomial" and (negative := counts.count < 0).any():
        days, what = counts.show(counts.end[negative]), "counts" if what == "cases" else what
        study.note(f"the negative {what} on {days} are not fitted.")
        if negative.all():
            raise study.document.error(("data", name), "has no cases to fit. Check from and to.")
        series = replace(series, counts=counts.only(~negative))
    return series


def _with_weekdays(study: Study, series: list[FittedSeries]) -> list[FittedSeries]:
    """Each series of daily counts gets effects of its own. Levels and weekly counts need none."""
    keys, found = ("fit", "weekday_effects"), []
    for each in series:
        if not each.is_level and each.counts.lengths.min() == 1:
            # A longer period's mean is then the sum of its days', each with its own factor.
            counts = each.counts.in_days()
            if np.bincount(counts.end[counts.single].astype(int) % 7, minlength=7).min() < 2:
                raise study.document.error(keys, "needs two counts for every weekday.")
            each = replace(each, counts=counts, has_weekdays=True)
        found.append(each)
    if not any(each.has_weekdays for each in found):
        kind = "weekly ones" if series[0].counts.period == 7 else "sums over several days"
        kind = "levels" if series[0].is_level else kind
        raise study.document.error(keys, f"needs daily counts, not {kind}.")
    return found
