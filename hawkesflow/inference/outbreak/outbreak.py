"""`hf.outbreak`: from a line list or its spec to the draws, and to a store."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesflow.cluster.connection import Where
from hawkesflow.data.case_list import NOT_KNOWN, CaseList, read_cases
from hawkesflow.data.tables.loading import name_of
from hawkesflow.data.tables.options import FileOrFrame, Source
from hawkesflow.engines.outbreaks.posterior import sample
from hawkesflow.errors import InputError, warn_of
from hawkesflow.inference.datasets import warn_of_idle_overwrite
from hawkesflow.inference.forecast.short_form import is_spec
from hawkesflow.inference.option_ranges import check_ranges
from hawkesflow.inference.outbreak import cautions, results
from hawkesflow.inference.study import ANY_ORIGIN, PathLike
from hawkesflow.inference.tasks import StudyOptions, run_alone
from hawkesflow.progress import Progress
from hawkesflow.spec import loader
from hawkesflow.spec.document import Document
from hawkesflow.spec.sections.outbreak import CaseFile, Outbreak
from hawkesflow.spec.sections.time import MAX_DAYS, Time, TimeOrigin
from hawkesflow.spec.sections.top_level import Spec
from hawkesflow.spec.unused_keys import value_at
from hawkesflow.store.attributes import store_attrs
from hawkesflow.store.writer import store_path

DayOrDate = float | str | dt.date


def outbreak(
    source: FileOrFrame | Mapping[str, Any],
    date: str | None = None,
    *,
    id: str | None = None,
    infector: str | None = None,
    imported: str | None = None,
    reported: str | None = None,
    end: DayOrDate | None = None,
    change: DayOrDate | None = None,
    mean: float | None = None,
    sd: float | None = None,
    seed: int | None = None,
    where: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    origin: str | dt.date | None = None,
    refresh: bool = False,
    out: PathLike | None = None,
    name: str | None = None,
    data: FileOrFrame | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Estimate R, the dispersion k, who infected whom, and the chance that it is over, by day.

    >>> import hawkesflow as hf
    >>> kernel = {"type": "gamma", "mean": 9, "sd": 4, "r0": 0.8, "dispersion": 0.5}
    >>> cases = hf.family_tree(hf.Model(immigrants={"count": 1000}, kernel=kernel), end=20)
    >>> ds = hf.outbreak(cases, end=20)
    >>> round(ds.estimate.sel(parameter="r").item(), 1)
    0.8

    `source` is a line list with a row for each case, as a file or a DataFrame, or else a spec with
    an `outbreak` section. `date`, `id`, `infector`, `imported` and `reported` name its columns.
    `end` is the last day on which a case would have been seen, and from the day `change` on there
    is a second R. `mean` and `sd` are the serial interval's, and are estimated if they are left
    out. With `out`, the result is written as `out/NAME.zarr`, which a sweep can start `from`.
    """
    reading = {"date": date, "reported": reported, "where": where, "dayfirst": dayfirst}
    asked = {"id": id, "infector": infector, "imported": imported, "end": end, "change": change}
    asked |= {"mean": mean, "sd": sd, "seed": seed}
    check_ranges(asked)
    options: dict[str, Any] = {
        f"data.{key}": value for key, value in (reading | {"sheet": sheet}).items()
    }
    options |= {f"outbreak.{key}": value for key, value in asked.items()}
    options |= {"name": name, "time.origin": origin}
    document, table = _opened(source, data, options, overrides or {})
    spec, file = Spec.of(document), document.validate(CaseFile, ("data",))
    store = None if out is None else store_path(out, str(spec.name))
    warn_of_idle_overwrite(out, overwrite)
    if name is not None and out is None:
        warn_of(["--name (name in Python) is not used: no store is written. Give --out."])

    def compute() -> xr.Dataset:
        stages.begin("reading the cases")
        how = file.model_dump(exclude={"path", "credit"})
        cases, time, settings = _read(document, Source(table, refresh=refresh, **how))
        result = _estimated(cases, time, settings, stages)
        resolved = {
            "name": spec.name,
            "description": spec.description or "",
            "time": {"origin": time.origin},
            "data": file.model_dump(exclude_unset=True) | {"path": PurePath(name_of(table)).name},
            "outbreak": settings.model_dump(exclude_none=True) | {"end": time.last},
        }
        result.attrs |= store_attrs("outbreak", str(spec.name), spec.description or "", resolved)
        result.attrs |= {"data_credit": file.credit} if file.credit else {}
        warn_of(result.attrs["warnings"])
        return result

    with Progress(str(spec.name), progress) as stages:
        return run_alone(compute, StudyOptions(Where(), store, overwrite, progress), "outbreak")


def _opened(
    source: Any, data: FileOrFrame | None, options: dict[str, Any], overrides: Mapping[str, Any]
) -> tuple[Document, FileOrFrame]:
    """The spec, or the one that a bare table stands for, with the options set over it."""
    if not is_spec(source):
        if data is not None:
            raise InputError(
                "--data (data in Python) is for a spec, and this is a table. Remove it."
            )
        file = PurePath(name_of(Source(source).path)).name
        source, data = {"name": "outbreak", "description": f"Outbreak from {file}"}, source
    elif isinstance(frame := value_at(source, ("data", "path")), pd.DataFrame):
        data = frame if data is None else data
        source = {**source, "data": {**source["data"], "path": None}}
    changes = {key: value for key, value in options.items() if value is not None}
    document = loader.load(source, {**overrides, **changes})
    document.tree["outbreak"] = document.get(("outbreak",)) or {}
    if data is None and document.get(("data", "path")) is None:
        raise document.error(("data", "path"), "is missing. Add it, or give --data FILE.")
    return document, document.location(("data", "path")) if data is None else data


def _read(document: Document, source: Source) -> tuple[CaseList, Time, Outbreak]:
    """The cases up to the end, with days that count from the origin."""
    origin = document.validate(TimeOrigin, ("time",)).origin
    keys = ("outbreak",)
    columns = document.validate(Outbreak, keys, origin or ANY_ORIGIN)
    cases = read_cases(source, columns.id, columns.infector, columns.imported)
    seen = np.where(np.isnan(cases.onset), cases.reported, cases.onset)
    if cases.dated:
        origin = origin or dt.date.fromordinal(int(np.nanmin(seen)))
        zero = origin.toordinal()
        cases = replace(cases, onset=cases.onset - zero, reported=cases.reported - zero)
        seen -= zero
    settings = document.checked(Outbreak, document.get(keys), keys, origin)
    first, last = np.nanmin(seen), np.nanmax(np.r_[seen, cases.reported])
    end = last if settings.end is None else np.floor(settings.end)
    time = Time.model_construct(start=first, end=end, origin=origin)
    if end < first:
        problem = f"is {time.shown(end)}, before the first case, on {time.shown(first)}. Move it."
        raise document.error((*keys, "end"), problem)
    if end - first > MAX_DAYS / 2:
        raise InputError(
            f"{cases.name}:{cases.lines[np.nanargmin(seen)]}: from {time.shown(first)} to "
            f"{time.shown(end)} is over the limit of {MAX_DAYS // 2:,} days. Check both."
        )
    if settings.change is not None and not first < np.ceil(settings.change) <= end:
        problem = f"must lie after {time.shown(first)}, the first case, and by {time.shown(end)}."
        raise document.error((*keys, "change"), problem)
    if (is_late := seen > end).any():
        note = f"left out, as after the end, {time.shown(end)}: {cases.named(is_late)}."
        cases = replace(cases.only(~is_late, NOT_KNOWN), notes=(*cases.notes, note))
    return cases, time, settings


def _estimated(cases: CaseList, time: Time, settings: Outbreak, stages: Progress) -> xr.Dataset:
    pairs = int((results.known_intervals(cases) > 0).sum())
    if pairs < 2 and None in (settings.mean, settings.sd):
        raise InputError(
            f"{cases.name}: has {'one pair' if pairs else 'no pair'} of an infector and a later "
            "case with both onsets, which cannot give the serial interval. Give it in days, as in "
            "--mean 9 --sd 4 (mean and sd), or name the column of infectors with --infector."
        )
    stages.begin("drawing trees")
    draws = sample(
        cases.onset,
        cases.reported,
        cases.infector,
        int(time.last),
        mean=settings.mean,
        sd=settings.sd,
        change=None if settings.change is None else int(np.ceil(settings.change)),
        seed=settings.seed,
    )
    stages.begin("summing up")
    result = results.dataset(cases, draws, settings, time.origin)
    return result.assign_attrs(warnings=list(cautions.of(cases, draws, settings, time)))
