# First: hawkesflow fit italy_first_wave_fit.yaml
from: results/italy-first-wave-fit.zarr
name: italy-fitted-what-if
description: The fitted first wave, had the lockdown come earlier or testing grown faster.
time: {headline: 120}
sweep:
  delta: {set: modulation.shift, values: [-7, -3, 0, 3, 7], long_name: Lockdown shift, units: days}
  testing: {set: detection.scale, values: [0, 1, 2], long_name: Testing over the fitted rate}
simulate: {replicates: 100, seed: 1}
