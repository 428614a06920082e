# First: hawkesflow outbreak synthetic_cases.yaml
from: results/synthetic-cases.zarr
name: synthetic-open-chains
description: What the invented outbreak's open chains do if its measures are lifted, and with tracing.
model:
  tracing: {probability: 0, delay: 1}
sweep:
  plan:
    cases:
      as now: {modulation.scale: 1}
      lifted: {modulation.scale: 3}
      lifted, with tracing: {modulation.scale: 3, detection: 0.1, tracing.probability: 0.8}
  draw: {draws: 50}
simulate: {replicates: 100}
