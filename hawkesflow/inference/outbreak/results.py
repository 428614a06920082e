"""An outbreak's variables and attributes, from its draws."""

import datetime as dt
import json
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betainc

from hawkesflow.data.case_list import IMPORTED, NOT_KNOWN, CaseList
from hawkesflow.engines.outbreaks.ending import over_probability
from hawkesflow.engines.outbreaks.likelihood import DISPERSION, MEAN, R_AFTER, SD, R
from hawkesflow.engines.outbreaks.posterior import PARAMETERS, OutbreakDraws
from hawkesflow.inference.datasets import labelled
from hawkesflow.model.process import Model
from hawkesflow.spec.sections.outbreak import Outbreak
from hawkesflow.store.variables.registry import OUTBREAK_VARIABLES

_SURE = 0.9999
_SPREAD = 0.8
# By default, a sweep follows the open chains for so many serial intervals.
_GENERATIONS = 6


def known_intervals(cases: CaseList) -> np.ndarray:
    """By case, the days since its infector's onset, or NaN."""
    return np.where(cases.infector >= 0, cases.onset - cases.onset[cases.infector.clip(0)], np.nan)


def spreader_share(r: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The least share of cases that has 80% of all offspring, which are negative binomial.

    A random infection's siblings are negative binomial too, with the shape k + 1.
    """
    chance, low, high = k / (k + r), np.zeros(len(r)), np.ceil(r * (1 + 1 / k) / _SPREAD) + 1

    def spread_up_to(most: np.ndarray) -> np.ndarray:
        return betainc(k + 1, most, chance)

    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        is_enough = spread_up_to(middle) >= 1 - _SPREAD
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return 1 - betainc(k, high + 1, chance) + (spread_up_to(high) - (1 - _SPREAD)) * r / high


def dataset(
    cases: CaseList, draws: OutbreakDraws, settings: Outbreak, origin: dt.date | None
) -> xr.Dataset:
    is_free = [True, True, settings.mean is None, settings.sd is None, settings.change is not None]
    medians = np.median(draws.values, axis=0)
    days, chances = over_probability(draws)
    last = max(days[chances < _SURE].max(initial=days[0]) + 1, draws.end + 2 * medians[MEAN])
    days, chances = days[days <= last], chances[days <= last]
    is_dated, is_seen = ~np.isnan(cases.onset), np.where(days <= draws.end, 1, np.nan)

    def by_day(onsets: np.ndarray) -> np.ndarray:
        return np.bincount((onsets - days[0]).astype(int).ravel(), minlength=len(days)) * is_seen

    infectors, shares = _likeliest(draws.infector)
    count, links = len(draws.values), cases.infector
    values = {
        "estimate": medians[is_free],
        "draws": draws.values[:, is_free].T,
        "over_probability": chances,
        "spreader_share": spreader_share(draws.values[:, R], draws.values[:, DISPERSION]),
        "onsets": by_day(cases.onset[is_dated]),
        "estimated_onsets": by_day(draws.onset[:, ~is_dated]) / count,
        "onset_day": np.quantile(draws.onset, 0.5, axis=0, method="lower"),
        "infector_probability": shares[0],
        "second_infector_probability": shares[1],
        "offspring": np.bincount(draws.infector.ravel() + 1, minlength=len(links) + 1)[1:] / count,
        "known_offspring": np.bincount(links[links >= 0], minlength=len(links)),
        "case_flag": {
            "imported": links == IMPORTED,
            "unknown_infector": links == NOT_KNOWN,
            "no_onset": ~is_dated,
            "before_infector": known_intervals(cases) < 0,
        },
    }
    result = labelled(values, days, origin, OUTBREAK_VARIABLES)
    for name, each in (("onset_draws", draws.onset), ("infector_draws", draws.infector)):
        variable = OUTBREAK_VARIABLES[name]
        result[name] = variable.dims, np.ascontiguousarray(each.T), variable.attrs()
    # Only the R that is in force at the end has a place in the model that goes on.
    paths = ["kernel.r0" * (not is_free[R_AFTER]), "kernel.dispersion", "kernel.mean", "kernel.sd"]
    ids = np.append(cases.ids, "")
    coordinates = {
        "parameter": np.array(PARAMETERS, dtype=object)[is_free],
        "path": ("parameter", np.array([*paths, "kernel.r0"], dtype=object)[is_free]),
        "draw": np.arange(count),
        "case": ("case", cases.ids, {"long_name": "Case"}),
        "infector": ("case", ids[infectors[0]], {"long_name": "Likeliest infector"}),
        "second_infector": ("case", ids[infectors[1]], {"long_name": "Next likeliest infector"}),
    }
    attrs = _attributes(draws, medians, origin) | {
        "pairs": int((known_intervals(cases) >= 0).sum())
    }
    return result.assign_coords(coordinates).assign_attrs(attrs)


def _likeliest(infectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two rows: each case's likeliest infectors, and their chances. −1 is none on the list."""
    count, size = infectors.shape
    found, shares = np.full((2, size), -1), np.zeros((2, size))
    found[0], shares[0] = infectors[0], 1
    (unsure,) = np.nonzero((infectors != infectors[0]).any(axis=0))
    links, times = np.unique(unsure * (size + 1) + infectors[:, unsure] + 1, return_counts=True)
    case, infector = np.divmod(links, size + 1)
    order, firsts = np.lexsort((-times, case)), np.searchsorted(case, unsure)
    for rank in range(2):
        chosen = order[firsts + rank]
        found[rank, unsure], shares[rank, unsure] = infector[chosen] - 1, times[chosen] / count
    return found, shares


def _attributes(
    draws: OutbreakDraws, medians: np.ndarray, origin: dt.date | None
) -> dict[str, Any]:
    """What a sweep needs to go on."""
    places = {"r0": R_AFTER, "dispersion": DISPERSION, "mean": MEAN, "sd": SD}
    kernel = {"type": "gamma"} | {key: float(medians[at]) for key, at in places.items()}
    model = Model.model_validate({"immigrants": {"count": 0}, "kernel": kernel})
    end = draws.end + np.ceil(_GENERATIONS * medians[MEAN])
    time = {"start": int(draws.onset.min()) - 1, "end": end, "origin": origin}
    return {
        "model": model.model_dump_json(),
        "time": json.dumps(time, default=str),
        "objective": "posterior_median",
        "last_day": draws.end,
        "independent_draws": round(draws.worth),
    } | ({"change_day": draws.change} if draws.change <= draws.end else {})
