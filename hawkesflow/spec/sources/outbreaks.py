"""An outbreak's store as a source: its listed cases, with what each may still do."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from hawkesflow.model.fields import Array

if TYPE_CHECKING:
    import xarray as xr

# Settings by path, and by case the rows that `ListedCases` takes.
OpenChains = tuple[dict[str, Any], Array]


def estimated_chains(result: "xr.Dataset") -> OpenChains:
    parts = (result[name].values for name in ("estimate", "onset_day", "offspring"))
    return {}, _chains(result, *parts)[1]


def drawn_chains(result: "xr.Dataset", count: int) -> list[OpenChains]:
    first = result.isel(draw=slice(count))
    rows = (
        first[name].transpose("draw", ...).values
        for name in ("draws", "onset_draws", "infector_draws")
    )
    return [
        _chains(result, values, days, np.bincount(links + 1, minlength=len(links) + 1)[1:])
        for values, days, links in zip(*rows, strict=True)
    ]


def _chains(result: "xr.Dataset", free: Array, days: Array, offspring: Array) -> OpenChains:
    from hawkesflow.engines.outbreaks.ending import marks_of, values_of
    from hawkesflow.engines.outbreaks.likelihood import DISPERSION

    attrs = result.attrs
    values = values_of(result["parameter"].values, free, json.loads(attrs["model"])["kernel"])
    rate, left = marks_of(values, days, attrs["last_day"], attrs.get("change_day"))
    pairs = zip(result["path"].values, free.tolist(), strict=True)
    settings = {str(path): value for path, value in pairs if path}
    return settings, np.array([days, values[DISPERSION] + offspring, rate, left], dtype=float)
