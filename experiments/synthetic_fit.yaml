extends: synthetic_model.yaml
name: synthetic-fit
description: A negative binomial fit to synthetic daily cases, with intervals and a forecast.
data:
  path: synthetic_outbreak.csv
  credit: Synthetic data, made by hawkesflow
  detected: {column: cases}
fit:
  objective: negative_binomial
  weekday_effects: true
  parameters:
    first_cases: {set: immigrants.count, low: 20, high: 5000}
    mu_before: {set: modulation.before, low: 0.5, high: 5}
    mu_after: {set: modulation.after, low: 0.1, high: 2}
  rt: {method: wallinga-teunis, mean: 11.6, sd: 8.8}
