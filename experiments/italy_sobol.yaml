# Run it, then: hawkesflow sensitivity results/italy-sobol.zarr --var infected_mean --day 120
extends: italy_model.yaml
name: italy-sobol
description: Which of ten uncertain parameters decide the size of Italy's first wave?
time: {every: 7}
sweep:
  sample:
    design: saltelli
    n: 1024
    parameters:
      first_cases: {set: immigrants.count, low: 200, high: 700, log: true}
      mu_a: {set: modulation.before, low: 3.4, high: 4.0}
      mu_b: {set: modulation.after, low: 0.2, high: 0.45}
      delta: {set: modulation.shift, low: -3, high: 3}
      alpha: {set: detection.slope, low: 0.00005, high: 0.00025}
      incubation: {set: kernel.incubation.mean, low: 5.5, high: 7}
      residual: {set: kernel.residual.mean, low: 7, high: 13}
      low_rate: {set: kernel.low_rate, low: 0.045, high: 0.055}
      p_symptomatic: {set: kernel.p_symptomatic, low: 0.04, high: 0.1}
      p_superspreader: {set: kernel.p_superspreader, low: 0.025, high: 0.035}
solve: [mean]
