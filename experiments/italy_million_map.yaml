# Half a minute on two cores. `hawkesflow check` predicts the time and the size.
extends: italy_model.yaml
name: italy-million-map
description: A million scenarios of the lockdown's date and strength, and of testing.
time: {days: [0, 30, 60, 90, 120]}
sweep:
  delta:
    set: modulation.shift
    range: {start: -10, stop: 9.8, num: 100}
    long_name: Lockdown shift
    units: days
  alpha:
    set: detection.slope
    range: {start: 0, stop: 0.000495, num: 100}
    long_name: Growth of testing
    units: 1/day²
  mu_b:
    set: modulation.after
    range: {start: 0.1, stop: 0.595, num: 100}
    long_name: Modulation in lockdown
solve: [mean]
