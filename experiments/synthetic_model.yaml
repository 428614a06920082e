# The truth behind synthetic_outbreak.csv, which synthetic_outbreak.py makes from this file.
name: synthetic-model
description: An invented outbreak that restrictions turn round between days 35 and 50.
time: {start: -10, end: 160, origin: 2030-01-07}
model:
  immigrants: {count: 300}
  kernel: {type: covid19}
  modulation: {type: ramp, start: 35, end: 50, before: 2.0, after: 0.55}
  detection: 0.02
