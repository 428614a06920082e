"""`hf.estimate_rt`: R(t) from reported cases alone, with no model."""

import os
from inspect import signature
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, ValidationError, model_validator

from hawkesflow.errors import InputError
from hawkesflow.inference import renewal
from hawkesflow.inference.counts import Counts
from hawkesflow.inference.datasets import labelled, warn_of
from hawkesflow.inference.reading import as_counts, read_counts
from hawkesflow.model.fields import NonNegative, Part, Positive
from hawkesflow.store.describing import store_attrs
from hawkesflow.store.tables.series import Source, read_column
from hawkesflow.store.writing import store_path, write_store
from hawkesflow.text import counted, suggestion

LONGEST_LAG = 1000
_HYPHENS = BeforeValidator(lambda name: name.replace("_", "-") if isinstance(name, str) else name)


class Rt(Part):
    """How to estimate R from cases. The generation time is a gamma, or weights for lags from 0."""

    method: Annotated[Literal["wallinga-teunis", "cori"], _HYPHENS] = "wallinga-teunis"
    mean: Annotated[Positive, Field(ge=0.5, le=365)] | None = None
    sd: Annotated[Positive, Field(ge=0.001, le=365)] | None = None
    lags: tuple[NonNegative, ...] | None = None
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    window: Annotated[int, Field(ge=1, le=1000)] = 7
    prior_mean: Positive = 5.0
    prior_sd: Positive = 5.0

    @model_validator(mode="after")
    def _has_one_generation_time(self) -> Self:
        if (self.mean is None, self.sd is None) != (self.lags is not None,) * 2:
            raise ValueError("give the generation time either by mean and sd, or by lags")
        if self.lags is not None and not any(self.lags[1:]):
            raise ValueError("lags needs a weight above 0 at a lag of one day or more")
        if self.mean and self.sd and self.sd > 10 * self.mean:
            raise ValueError("sd is over ten times the mean. Give both in days")
        return self

    def weights(self) -> np.ndarray:
        """The share of generation times at each lag from 0."""
        if self.mean and self.sd:
            return renewal.gamma_lags(self.mean, self.sd)
        later = np.array(self.lags)[1:]
        return np.r_[0, later] / later.sum()


def estimate_rt(
    counts: str | os.PathLike[str] | xr.Dataset | xr.DataArray | pd.Series | ArrayLike,
    column: str | None = None,
    *,
    method: str = "wallinga-teunis",
    mean: float | None = None,
    sd: float | None = None,
    lags: str | os.PathLike[str] | ArrayLike | None = None,
    level: float = 0.95,
    window: int = 7,
    prior_mean: float = 5.0,
    prior_sd: float = 5.0,
    out: str | os.PathLike[str] | None = None,
    name: str = "rt",
    overwrite: bool = False,
    **reading: Any,
) -> xr.Dataset:
    """Estimate R by day, by Wallinga and Teunis's method or by Cori's.

    `counts` is a file (with the arguments of `read_counts`), what `read_counts` returned, a
    Series by date, or one number a day. The generation time is a gamma with `mean` and `sd`, or
    `lags`: weights for the lags 0, 1, 2 ..., or a file of lags and weights. `window` and the prior
    belong to Cori's method.

    Returns `rt`, the interval `rt_low` to `rt_high` at `level`, `rt_flag` and `observed_count`.
    With `out`, they are also written as the store `out/name.zarr`.
    """
    known = [*signature(estimate_rt).parameters, *signature(read_counts).parameters]
    for key in reading.keys() - known:
        raise TypeError(f"estimate_rt() has no argument {key!r}. {suggestion(key, known)}")
    settings = _settings(
        method=method,
        mean=mean,
        sd=sd,
        lags=_read_lags(lags) if isinstance(lags, str | os.PathLike) else lags,
        level=level,
        window=window,
        prior_mean=prior_mean,
        prior_sd=prior_sd,
    )
    if isinstance(counts, str | os.PathLike):
        counts = read_counts(counts, column, **reading)
    elif column or reading:
        raise InputError(f"{', '.join(reading) or 'column'} can only be given with a file.")
    series = as_counts(counts)
    result, notes = rt_from_counts(series, settings)
    warn_of(notes)
    result = result.merge(
        labelled(
            {"observed_count": series.by_period(result.day.values)}, result.day, series.origin
        ),
        compat="override",
    )
    spec = {"data": series.place, "rt": settings.model_dump(mode="json")}
    result.attrs |= store_attrs("rt", name, f"R from {series.place}, by {method}", spec)
    earlier = counts.attrs.get("warnings", []) if isinstance(counts, xr.Dataset) else []
    result.attrs |= {"period": series.period, "warnings": [*earlier, *notes]}
    if out is not None:
        write_store(result, store_path(out, name), overwrite=overwrite)
    return result


def rt_from_counts(counts: Counts, settings: Rt) -> tuple[xr.Dataset, list[str]]:
    """The estimates, and what to tell the user about them."""
    if (negative := counts.count < 0).any():
        raise InputError(
            f"{counts.place}: R cannot be estimated from the negative counts on "
            f"{counts.show(counts.end[negative])}. Give --spread-back (spread_back: true in a "
            "spec), which moves them to the days before."
        )
    days, cases, filled = counts.daily()
    lags = settings.weights()
    if settings.method == "cori":
        prior = (settings.prior_mean, settings.prior_sd)
        values, flags = renewal.cori(cases, filled, lags, settings.level, settings.window, prior)
    else:
        values, flags = renewal.wallinga_teunis(cases, filled, lags, settings.level)
    known = np.isfinite(values["rt"])
    if not known.any():
        raise InputError(
            f"{counts.place}: {len(days)} days with {cases.sum():g} cases are too few to estimate "
            "R. It needs cases on some day, and a generation time (for Cori, a window) after it."
        )
    notes = []
    if settings.lags and settings.lags[0]:
        notes.append("the weight of lag 0 is dropped: a day's cases cannot be put in order.")
    if settings.mean and (kept := lags @ np.arange(len(lags))) > 1.05 * settings.mean:
        notes.append(
            f"generation times under half a day are dropped, since a day's cases cannot be put in "
            f"order. That raises their mean from {settings.mean:g} to {kept:.3g} days, and moves R "
            "away from 1."
        )
    if filled.any():
        notes.append(
            f"a count was filled in smoothly for {counted(filled.sum(), 'day')} without one. "
            "The estimates that rest on such days are flagged `filled`."
        )
    if few := (flags["few_cases"] & known).sum():
        notes.append(
            f"{few} of {known.sum()} estimates of R rest on fewer than {renewal.FEW_CASES} cases, "
            "and are flagged `few_cases`."
        )
    result = labelled(values | {"rt_flag": flags}, days, counts.origin)
    return result.assign_attrs(rt_method=settings.method, rt_level=settings.level), notes


def _settings(**given: Any) -> Rt:
    try:
        return Rt(**given)
    except ValidationError as error:
        first = error.errors()[0]
        where = f"{first['loc'][0]}: " if first["loc"] else ""
        raise InputError(f"{where}{first['msg'].removeprefix('Value error, ')}.") from None


def _read_lags(path: str | os.PathLike[str]) -> np.ndarray:
    table = read_column(Source(path), whole=False)
    warn_of(table.notes)
    lags = table.days
    if (lags % 1).any() or lags[0] < 0 or lags[-1] > LONGEST_LAG or not (table.values >= 0).all():
        raise InputError(
            f"{table.place}: a table of lags needs a column `lag` of whole days from 0 to "
            f"{LONGEST_LAG}, and a column of weights with none missing or negative."
        )
    return np.bincount(lags.astype(int), table.values)
