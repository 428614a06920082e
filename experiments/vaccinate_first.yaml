# The city, its contact matrices and its risks are all INVENTED. Put your own in their place.
# The vaccine stops 40% of infections and 85% of admissions: its protection is 1 - 0.15 / 0.6.
#   hawkesflow query results/vaccinate-first.zarr --var 'last(admissions)' --var 'last(infected)'
name: vaccinate-first
description: Pandemic influenza in an invented city. Whom to vaccinate first, and does closing schools spare beds?
time: {end: 300}
model:
  immigrants: {count: 200}
  kernel: {type: influenza}
  population: {vaccination: {doses: 4000, coverage: 0.8, efficacy: 0.4}}
  groups:
    children: {population: 200000, outcomes: {admissions: {probability: 0.003}, deaths: {probability: 0.01}}}
    adults: {population: 600000}
    elderly: {population: 200000, outcomes: {admissions: {probability: 0.05}, deaths: {probability: 0.2}}}
  contacts:
    home: [[1.5, 2.1, 0.2], [0.7, 1.6, 0.2], [0.2, 0.6, 1]]
    school: [[6, 0.9, 0], [0.3, 0, 0], [0, 0, 0]]
    elsewhere: [[2, 1.8, 0.3], [0.6, 7, 0.7], [0.3, 2.1, 2]]
  outcomes:
    admissions: {probability: 0.006, protection: {vaccinated: 0.75}, delay: 5, stay: {type: gamma, mean: 6, sd: 4}}
    deaths: {after: admissions, probability: 0.04, delay: {type: gamma, mean: 7, sd: 4}}
sweep:
  first:
    long_name: Vaccinated first
    cases:
      nobody: {population.vaccination.doses: 0}
      all alike: {}
      children: {population.vaccination.priority: [children]}
      elderly: {population.vaccination.priority: [elderly]}
  schools:
    set: contacts.school.modulation
    long_name: Schools
    values: {open: 1, closed for 4 weeks: {type: piecewise, interpolation: step, points: [[0, 1], [28, 0], [56, 1]]}}
solve: [mean, reproduction]
