extends: tracing_model.yaml
name: tracing-team
description: How large a team, and how short a delay, keep an outbreak under 300 infections in 90% of runs?
sweep: null
simulate: {replicates: 400}
optimize:
  parameters:
    team: {set: tracing.capacity, low: 2, high: 10, step: 1}
    delay: {set: tracing.delay, low: 0, high: 3, step: 0.25}
  minimize: team
  maximize: delay
  subject_to: ["q90(last(infected)) <= 300"]
  trials: 240
