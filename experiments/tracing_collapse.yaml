# The paper reads Italy's second wave as tracing that collapsed. For the ρ(t) that this run gives:
#   hawkesflow export results/tracing-collapse.zarr --var infected --var detected -o collapse.csv
#   hawkesflow invert tracing_collapse_inversion.yaml
extends: tracing_model.yaml
name: tracing-collapse
description: Autumn brings more contacts, and cases outgrow a region's tracing team. How fast are cases found then?
time: {end: 110, origin: 2030-07-01}
model:
  population: 5000000
  immigrants: {count: 300, rate: 100}
  modulation: {type: ramp, start: 50, end: 70, before: 0.9, after: 1.3}
  tracing: {capacity: 600}
sweep:
  team: {values: {600 a day: 600, unlimited: null}, units: null}
  delay: null
simulate: {replicates: 1}
