# A few minutes on a laptop. `hawkesflow check` predicts the time and the size.
extends: italy_model.yaml
name: italy-million-map
description: A million scenarios of the lockdown's date, the growth of testing and the lockdown's strength.
time: {days: [0, 30, 60, 90, 120]}
sweep:
  delta: {set: modulation.shift, range: {start: -10, stop: 9.8, num: 100}}
  alpha: {set: detection.slope, range: {start: 0, stop: 0.000495, num: 100}}
  mu_b: {set: modulation.after, range: {start: 0.1, stop: 0.595, num: 100}}
solve: [mean]
