# An invented disease with an R of 1.65 if nobody is traced. For the chance of a large outbreak:
#   hawkesflow query results/tracing-model.zarr --var 'last(infected)' --stat above:300
name: tracing-model
description: Ten cases come to a town of 5,000. What do the size of the tracing team and its delay change?
time: {end: 150}
model:
  population: 5000
  immigrants: {count: 10}
  kernel:
    type: staged
    classes:
      symptomatic:
        probability: 0.6
        detected_at_end: true
        stages:
          - {name: latent, duration: {type: gamma, mean: 3, sd: 1.5}, rate: 0}
          - {name: infectious, duration: 2.5, rate: 0.7}
      silent:
        probability: 0.4
        stages:
          - {name: latent, duration: {type: gamma, mean: 3, sd: 1.5}, rate: 0}
          - {name: infectious, duration: {type: exponential, mean: 5}, rate: 0.3}
  tracing: {probability: 0.8, backward: 0.8, delay: 1, capacity: 10}
sweep:
  team: {set: tracing.capacity, values: [2, 5, 10, 20], long_name: Team, units: interviews a day}
  delay: {set: tracing.delay, values: [0.5, 1, 2], long_name: Delay, units: days}
simulate: {replicates: 200, seed: 1}
