name: two-waves
description: >-
  A lockdown for two months, then a release. Kernels with the same mean give very different second
  waves, and very different chances that there is none.
time: {start: 0, end: 200, headline: 150}
model:
  immigrants: {count: 1000}
  kernel: {type: exponential, mean: 10}
  modulation: {type: piecewise, points: [[0, 3], [30, 0.3], [90, 0.3], [120, 3]]}
sweep:
  kernel:
    set: kernel
    long_name: Kernel shape
    values:
      delta: {type: delta, mean: 10}
      uniform: {type: uniform, mean: 10}
      exponential: {type: exponential, mean: 10}
simulate: {replicates: 100, seed: 1}
solve: [mean, variance, reproduction, extinction]
