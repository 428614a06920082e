"""What a fit says of the epidemic that it was fitted to."""

import xarray as xr


def fitted_size(day: xr.Dataset) -> float:
    """The infections by a day: the model's mean, unless the data rule that out."""
    mean = float(day["infected_mean"])
    if "infected_band" not in day:
        return mean
    low, _, median, _, high = day["infected_band"].values
    return float(median) if mean < low or mean > high else mean
