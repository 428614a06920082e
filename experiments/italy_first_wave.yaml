name: italy-first-wave
description: What if the lockdown had come earlier, or testing had grown faster?
time: {start: -20, end: 154, origin: 2020-02-24, headline: 120}
model:
  immigrants: {count: 370}
  kernel: {type: covid19}
  modulation: {type: ramp, start: -3, end: 30, before: 3.71, after: 0.315}
  detection: {type: linear, start: 0, slope: 0.000115}
sweep:
  delta:
    set: modulation.shift
    values: [-7, -3, 0, 3, 7]
    long_name: Lockdown shift
    units: days
  alpha:
    set: detection.slope
    values: [0, 0.000115, 0.00023]
    long_name: Growth of testing
    units: 1/day²
simulate: {replicates: 100, seed: 1, engine: auto}
solve: [mean, variance, reproduction]
