# Garetto, Leonardi and Torrisi's model of Italy's first wave. Other experiments extend it.
name: italy-model
description: The mean course of Italy's first COVID-19 wave, with the paper's parameters.
time: {start: -20, end: 154, origin: 2020-02-24, headline: 120}
model:
  immigrants: {count: 370}
  kernel: {type: covid19}
  modulation: {type: ramp, start: -3, end: 30, before: 3.71, after: 0.315}
  detection: {type: linear, start: 0, slope: 0.000115}
