"""`hf.invert`: the μ(t) and ρ(t) that explain a wave's deaths and detected cases."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hawkesflow.cluster.connection import Where
from hawkesflow.data.counts import Counts, on_days, spread_back
from hawkesflow.data.tables.header import Table
from hawkesflow.data.tables.options import FileOrFrame
from hawkesflow.engines.numerics.group_tables import delta_time
from hawkesflow.engines.solvers.solver import solve
from hawkesflow.inference.datasets import labelled
from hawkesflow.inference.inversion import deaths, march
from hawkesflow.inference.inversion.forward_check import inverted_model
from hawkesflow.inference.inversion.mobility import load_mobility, read_mobility
from hawkesflow.inference.study import PathLike, Study, open_study
from hawkesflow.inference.tasks import StudyOptions, run_alone, run_tasks
from hawkesflow.model.process import Kernel
from hawkesflow.spec.document import Document
from hawkesflow.spec.loader import Source
from hawkesflow.spec.sections.invert import Invert
from hawkesflow.spec.table_files import read_model
from hawkesflow.text import counted

# A day is incomplete if a smaller share of its infections' deaths than this lies within the data.
# Spreading is too low by the missing share; deconvolution allows for it, and only grows unsure.
_SEEN = {"spread": 0.9, "deconvolve": 0.7}
_SECONDS = 2.0  # about what one inversion takes
_MARGIN = 120  # days of data, before time.start and after time.end, that are worth reading


class Infections(NamedTuple):
    days: np.ndarray
    daily: np.ndarray
    incomplete: np.ndarray
    filled: np.ndarray
    more: dict[str, np.ndarray]  # other variables on the same days


def invert(
    spec: Source,
    out: PathLike | None = "results",
    *,
    data: FileOrFrame | None = None,
    mobility: FileOrFrame | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Find daily infections from a spec's deaths, and then the μ and ρ of each day.

    >>> import hawkesflow as hf
    >>> import pandas as pd
    >>> table = pd.DataFrame({"day": range(201), "deaths": 20, "cases": 500})
    >>> spec = {
    ...     "time": {"end": 200},
    ...     "model": {"kernel": {"type": "covid19"}},
    ...     "data": {"deaths": {"column": "deaths"}, "detected": {"column": "cases"}},
    ...     "invert": {"mortality": 0.01, "onset_to_death": {"type": "gamma", "mean": 9, "sd": 5}},
    ... }
    >>> round(float(hf.invert(spec, out=None, data=table).infections.sel(day=100)))
    2000

    `spec` is a YAML file or a dict. `data` and `mobility` are files or DataFrames to use in place
    of its `data.path` and `data.mobility.path`. The result is written as `out/NAME.zarr`, unless
    `out` is None. It holds `infections`, `modulation`, `detection_rate` and `reproduction_number`;
    trust them on the days whose `inversion_flag` is 0.

    With `data.by`, each group goes where `workers`, `client` or `scheduler` say, as in `run`.
    """
    study = open_study(spec, "invert", out, data, overrides, overwrite)
    return run_inversion(study, mobility, Where(workers, scheduler, client=client), progress)


def run_inversion(
    study: Study, mobility: FileOrFrame | None, where: Where, progress: bool
) -> xr.Dataset:
    settings = study.document.validate(Invert, ("invert",), study.origin)
    options = StudyOptions(where, study.store, study.overwrite, progress)
    if study.data.by is None:
        return run_alone(
            partial(_inverted, study, settings, mobility), options, "inversion is made"
        )
    each = partial(_inverted, settings=settings, mobility=load_mobility(study, mobility))
    model = {"kernel": _kernel(study).model_dump(mode="json")}
    return run_tasks(study.by_group("inversion", each, model, _SECONDS), options)


def _inverted(study: Study, settings: Invert, mobility: FileOrFrame | Table | None) -> xr.Dataset:
    kernel = _kernel(study)
    start = np.ceil(study.time.start)
    detected = _never_negative(
        study, study.counts("detected", start - _MARGIN, study.time.last + 31)
    )
    found = _infections(study, settings, kernel, start)
    last = min(found.days[-1], detected.end[-1], np.floor(study.time.last))
    days = np.arange(start + 1, last + 1)
    inside = np.isin(found.days, days)
    if len(days) < 2 or not found.daily[inside].any():
        raise study.document.error(("time",), "holds no infections in the data. Move start or end.")

    def here(values: np.ndarray, outside: float) -> np.ndarray:
        return np.nan_to_num(on_days(days, found.days, values), nan=outside)

    infections = here(found.daily, 0)
    detections, filled = _detections(detected, days, settings.smooth)
    wanted = np.array([infections, detections])
    history = _history(found, detected, np.arange(start + 1 - _MARGIN, last + 1), settings.smooth)
    warm_up = march.warm_up_of(kernel, wanted, history, settings.warm_up)
    warming, incomplete = days <= start + len(warm_up.detection), here(found.incomplete, 1) > 0
    (usable,) = np.nonzero(~warming & ~incomplete)
    if not len(usable):
        late = " and those that deaths cannot yet speak for" if incomplete.any() else " and the end"
        raise study.document.error(
            ("time",),
            f"leaves no day between the warm-up ({warming.sum()} days){late}. Start before the "
            "wave, use more data, or shorten invert.warm_up.",
        )
    model, controls = inverted_model(kernel, start, wanted, warm_up, usable[-1])
    flags = {
        "warm_up": warming,
        "incomplete": incomplete,
        "too_few_detections": controls.too_few & ~filled,
        "too_many_detections": controls.too_many,
        "no_source": controls.no_source,
        "filled": filled | (here(found.filled, 0) > 0),
        "after_too_many": march.after_too_many(kernel, controls.too_many),
    }
    solved = solve(model, start, days, ["mean", "reproduction"], tolerance=study.spec.tolerance)
    values: dict[str, Any] = {name: on_days(days, found.days, v) for name, v in found.more.items()}
    values |= {
        "infections": infections,
        "detections": detections,
        "modulation": np.where(warming | flags["no_source"], np.nan, controls.modulation),
        "detection_rate": controls.detection,
        "reproduction_number": np.where(
            warming | (days > days[usable[-1]]), np.nan, solved.values["reproduction_number"]
        ),
        "infected_mean": solved.values["infected_mean"],
        "detected_mean": solved.values["detected_mean"],
        "inversion_flag": flags,
    }
    values |= read_mobility(study, mobility, days)
    study.note(*solved.warnings, *_diagnostics(detected, days, values))
    study.note(*_pulses(kernel, infections[usable[0] : usable[-1] + 1]))
    result = labelled(values, days, study.origin)
    had_cases = history[0, :_MARGIN][-7:].sum() > 1
    result.attrs["cautions"] = _cautions(controls, had_cases, warming.sum(), usable[-1])
    result.attrs["last_day"] = float(days[usable[-1]])
    if study.data.infected is None:
        result.attrs |= {"method": settings.method, "mortality": settings.mortality}
    sections = {
        "model": {"kernel": kernel.model_dump(mode="json")},
        "invert": settings.model_dump(mode="json"),
    }
    study.time = study.time.model_copy(update={"start": float(start)})
    return study.finish(result, "inversion", model, sections)


def _kernel(study: Study) -> Kernel:
    """The rest of the model is what the inversion finds, so the spec need not give it."""
    document = study.document
    kernel = document.get(("model", "kernel"))
    if kernel is None:
        raise document.error(("model", "kernel"), "is missing. Add one, such as {type: covid19}.")
    tree = {"model": {"immigrants": {"count": 0}, "kernel": kernel}}
    return read_model(Document(tree, document.places), study.origin).kernel


def _never_negative(study: Study, counts: Counts) -> Counts:
    if (negative := counts.count < 0).any():
        study.note(f"{counts.place}: no model gives negative counts, so they are spread back.")
    return spread_back(counts, negative)


def _infections(study: Study, settings: Invert, kernel: Kernel, start: float) -> Infections:
    document, span = study.document, (start - _MARGIN, study.time.last + _MARGIN)
    if study.data.infected is not None:
        days, daily, filled = _never_negative(study, study.counts("infected", *span)).daily()
        return Infections(days, daily, np.zeros(len(days)), filled, {})
    if study.data.deaths is None:
        raise document.error(("data", "deaths"), "is missing. Name the column of deaths.")
    if settings.mortality is None or settings.onset_to_death is None:
        key = "mortality" if settings.mortality is None else "onset_to_death"
        raise document.error(
            ("invert", key), "is missing. Deaths cannot be traced back without it."
        )
    delay = deaths.delay_to_death(kernel, settings.infection_to_onset, settings.onset_to_death)
    if delay is None:
        raise document.error(
            ("invert", "infection_to_onset"),
            "is missing, and the kernel has no class with detected_at_end to tell when symptoms "
            "begin. Give it as a duration.",
        )
    if delay.sum() < 0.99:
        raise document.error(
            ("invert", "onset_to_death"),
            f"puts {1 - delay.sum():.0%} of deaths over {deaths.LONGEST_DELAY} days after "
            "infection. Check its parameters.",
        )
    dead = _never_negative(study, study.counts("deaths", *span))
    if dead.count.sum() < 10 or len(dead.count) < 4:
        raise document.error(("data", "deaths"), "has under 10 deaths or 4 counts: too few.")
    days, fatal, band = (deaths.spread if settings.method == "spread" else deaths.deconvolve)(
        dead, delay
    )
    is_daily = dead.lengths.max() == 1
    more = {
        "deaths": dead.by_period(days) if is_daily else on_days(days, *dead.daily()[:2]),
        "fitted_deaths": np.convolve(fatal, delay)[: len(days)],
    }
    if band is not None:
        more["infections_low"], more["infections_high"] = band / settings.mortality
    incomplete = deaths.seen_share(dead, delay, days) < _SEEN[settings.method]
    return Infections(days, fatal / settings.mortality, incomplete, np.zeros(len(days)), more)


def _detections(counts: Counts, days: np.ndarray, smooth: int) -> tuple[np.ndarray, np.ndarray]:
    """Detections by day, and the days for which the data have none."""
    known_days, daily, _ = counts.daily()
    # An even window is centred by giving half a weight to each of its two ends.
    box = np.convolve(np.ones(smooth), [1.0] if smooth % 2 else [0.5, 0.5])
    sums, weights = (
        np.convolve(each, box)[len(box) // 2 :][: len(daily)]
        for each in (daily, np.ones(len(daily)))
    )
    span = np.searchsorted(counts.end, days)
    return np.nan_to_num(on_days(days, known_days, sums / weights)), days <= counts.begin[span]


def _history(found: Infections, detected: Counts, days: np.ndarray, smooth: int) -> np.ndarray:
    """Infections and detections, from before the run and so perhaps from before the data.

    If detections rise from next to nothing, the epidemic began with the data. Otherwise both
    series are carried back at their first fortnight's growth, to see how long that would matter.
    """
    infections = np.interp(days, found.days, found.daily, left=0)
    detections, unknown = _detections(detected, days, smooth)
    before = days < found.days[0]
    seen, weeks = detections[~before][:7], (found.daily[:7].mean(), found.daily[:14][-7:].mean())
    if before.any() and found.daily[0] > 0 and len(seen) and seen[0] > seen.mean() / 4:
        growth = np.log(np.clip(weeks[1] / weeks[0], 1, 30)) / 7
        infections[before] = weeks[0] * np.exp(growth * (days[before] - found.days[0] - 3))
        share = min(seen.mean() / weeks[0], 0.9)
        detections[before & unknown] = share * infections[before & unknown]
    return np.array([infections, detections])


def _cautions(controls: march.Controls, had_cases: bool, warm_up: int, last: int) -> list[str]:
    """What whoever starts a scenario from this inversion must know."""
    cautions = []
    if had_cases and (imported := controls.imports[:warm_up].sum()) >= 1:
        cautions.append(
            f"its cases from before time.start stand as {imported:,.0f} imports, which no change "
            "to μ or ρ affects. For a change that acts in its first weeks, invert from earlier"
        )
    if days := controls.too_many[: last + 1].sum():
        cautions.append(f"its μ and ρ are unsound on and after {counted(days, 'flagged day')}")
    return cautions


def _pulses(kernel: Kernel, infections: np.ndarray) -> list[str]:
    """The march spreads a day's infections over it, and a delta kernel never evens that out."""
    beside = np.maximum(infections[:-2], infections[2:])
    if delta_time(kernel) is None or not (infections[1:-1] > 1.25 * beside + 1).any():
        return []
    return [
        "the infections come in pulses, as a delta kernel gives after a burst of first cases. The "
        "inversion takes each day's as spread over that day, so μ and ρ may be well off on and "
        "after a pulse. Use a kernel with some spread, such as a gamma."
    ]


def _diagnostics(counts: Counts, days: np.ndarray, values: dict[str, Any]) -> list[str]:
    flags = values["inversion_flag"]
    unsure = flags["warm_up"] | flags["incomplete"]
    reasons = {
        "too_few_detections": "symptom onsets alone exceed the detected cases, so no ρ ≥ 0 "
        "explains them (is the mortality too low, or are there weekend dips? See invert.smooth)",
        "too_many_detections": "more cases are detected than testing could find (is the "
        "mortality too high?), which spoils μ for some weeks after",
        "no_source": "nobody is infectious, so the infections are taken as imports",
    }
    notes = [
        f"on {counted(len(found), 'day')} {reason}. Flagged `{flag}`: {counts.show(found)}."
        for flag, reason in reasons.items()
        if len(found := days[flags[flag] & ~unsure])
    ]
    if flags["warm_up"].sum() > len(days) / 3:
        notes.append(
            f"the warm-up takes {flags['warm_up'].sum()} of the {len(days)} days, since cases from "
            "before time.start still matter. Start earlier, before the wave."
        )
    if len(late := days[flags["incomplete"] & (np.cumsum(~unsure) > 0)]):
        notes.append(
            f"deaths cannot yet speak for the infections from {counts.show(late[:1])} on. "
            "Those days are flagged `incomplete`, and will change with more data."
        )
    sound = ~np.any(list(flags.values()), axis=0)
    for name, total in (("infections", "infected_mean"), ("detections", "detected_mean")):
        gap = np.abs(np.diff(values[total], prepend=0) - values[name])
        if not (gap <= 0.01 * values[name] + 0.01)[sound].all():
            notes.append(f"run forward, the inverted model misses some days' {name} by over 1%.")
    return notes
