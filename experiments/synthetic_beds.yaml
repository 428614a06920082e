name: synthetic-beds
description: Hospital beds against their capacity, in the second wave of an invented country.
model:
  kernel: {type: gamma, mean: 4.8, sd: 2.3}
  population: 5000000
  outcomes:
    cases: {probability: 0.3, delay: {type: gamma, mean: 7, sd: 3}}
    admissions:
      probability: 0.01
      delay: {type: gamma, mean: 11, sd: 5}
      stay: {type: gamma, mean: 10, sd: 8}
      capacity: 600
data:
  path: synthetic_beds.csv
  credit: Synthetic data, made by hawkesflow
  cases: {column: cases}
  admissions: {column: admissions}
  admissions_current: {column: beds}
forecast: {weeks: 6}
