# First: hawkesflow fit synthetic_fit.yaml
from: results/synthetic-fit.zarr
name: synthetic-what-if
description: The synthetic outbreak with earlier or later restrictions, over the fit's uncertainty.
sweep:
  delta: {set: modulation.shift, values: [-7, 0, 7], long_name: Shift of restrictions, units: days}
  draw: {draws: 100}
