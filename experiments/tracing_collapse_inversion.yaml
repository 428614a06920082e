extends: tracing_collapse.yaml
name: tracing-collapse-inversion
description: The rate of detection ρ(t) in a run of tracing_collapse, from its exported counts.
model: {tracing: null, population: null, immigrants: null, modulation: null}
sweep: null
simulate: null
data:
  path: collapse.csv
  by: team
  infected: {column: infected, cumulative: true}
  detected: {column: detected, cumulative: true}
invert: {smooth: 1}
