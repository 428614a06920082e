name: growth-rates
description: >-
  How does the growth rate at μ = 1.2 depend on the spread z of a hyperexponential kernel with a
  mean of 10 days? It levels off in family 1, and rises without bound in family 2.
time: {start: 0, days: [0]}
model:
  immigrants: {count: 1000}
  kernel: {type: hyperexponential, mean: 10, family: 1, z: 1}
  modulation: 1.2
sweep:
  family: {set: kernel.family, values: [1, 2], long_name: Hyperexponential family}
  z: {set: kernel.z, range: {start: 1, stop: 20, num: 39}, long_name: Spread z}
solve: [growth]
