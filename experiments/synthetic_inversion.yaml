extends: synthetic_model.yaml
name: synthetic-inversion
description: Infections, μ and ρ from synthetic deaths and cases.
data:
  path: synthetic_outbreak.csv
  credit: Synthetic data, made by hawkesflow
  detected: {column: cases}
  deaths: {column: deaths}
invert:
  mortality: 0.01
  onset_to_death: {type: gamma, shape: 1.65, scale: 8.45}
  smooth: 7
