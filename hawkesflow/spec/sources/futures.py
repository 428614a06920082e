"""Which of a forecast's futures a sweep goes on from, and when that needs a population."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from hawkesflow.errors import HawkesflowError
from hawkesflow.store.folder import Folder
from hawkesflow.store.swap import ROOT, storage_errors, whole_version

if TYPE_CHECKING:
    import xarray as xr

_MOST_PEOPLE = 10_000_000  # few places have more
_MOST_GAIN = 3  # over the last year's infections, which the place did have room for
OUTGROWN = (
    f"the numbers may outgrow any real place, with over {_MOST_PEOPLE:,} more infections, since "
    "nothing slows an epidemic that has no population"
)


def began_as_expected(store: Folder) -> bool:
    """Whether a store goes on from a forecast's expected future, as all did up to 1.1.0."""
    # Whatever else is there, the run itself will speak of.
    with suppress(HawkesflowError, ValueError, KeyError, TypeError), storage_errors(store):
        attrs = json.loads(whole_version(store).read(ROOT) or b"")["attributes"]
        return "branch" in attrs and attrs.get("future", "expected") == "expected"
    return False


def outgrows(forecast: "xr.Dataset", held: float, until: float) -> bool:
    """Whether its upper draws do by day `until`, with no population and μ held from day `held`."""
    seen, days = forecast.attrs["last_seen"], forecast["day"].values
    middle, high = forecast["infections"].sel(quantile=[0.5, 0.975]).values
    rate = float(forecast["growth_rate"].sel(quantile=0.975, day=held))
    growth = np.exp((rate * np.arange(1, until - held + 1)).clip(max=50))
    coming = high[(days > seen) & (days <= min(held, until))].sum()
    coming += high[days == held].item() * growth.sum()
    so_far = np.nansum(middle[(days <= seen) & (days > seen - 365)])
    return bool(coming > max(_MOST_PEOPLE, _MOST_GAIN * so_far))
