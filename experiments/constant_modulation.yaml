name: constant-modulation
description: >-
  With the same mean generation time and a constant μ, does the kernel's shape change the epidemic?
  Below 1 every shape ends at the same size; above 1 each grows at its own rate.
time: {start: 0, end: 300, headline: 100}
model:
  immigrants: {count: 1000}
  kernel: {type: exponential, mean: 10}
sweep:
  kernel:
    set: kernel
    long_name: Kernel shape
    values:
      delta: {type: delta, mean: 10}
      uniform: {type: uniform, mean: 10}
      erlang: {type: erlang, mean: 10, shape: 2}
      exponential: {type: exponential, mean: 10}
      hyperexponential: {type: hyperexponential, mean: 10, means: [3, 30]}
  mu: {set: modulation.value, values: [0.9, 1.2], long_name: Modulation μ}
solve: [mean, variance, reproduction, growth]
