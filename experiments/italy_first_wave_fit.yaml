# The paper's section 6. The data are downloaded once; --data FILE gives a copy of your own.
extends: italy_model.yaml
name: italy-first-wave-fit
description: Italy's first wave by least squares, and the model's R(t) beside Wallinga-Teunis.
data:
  path: https://raw.githubusercontent.com/pcm-dpc/COVID-19/master/dati-andamento-nazionale/dpc-covid19-ita-andamento-nazionale.csv
  credit: Dipartimento della Protezione Civile, CC BY 4.0
  to: 120
  detected: {column: totale_casi, cumulative: true}
fit:
  objective: least_squares
  # The national serological survey. Try without it: --set fit.anchors=[]
  anchors: [{day: 120, infected: 1500000}]
  parameters:
    first_cases: {set: immigrants.count, low: 10, high: 10000}
    mu_a: {set: modulation.before, low: 1, high: 8}
    mu_b: {set: modulation.after, low: 0.05, high: 1}
    alpha: {set: detection.slope, low: 0.00001, high: 0.002}
  # A gamma generation time with shape 1.87 and rate 0.28.
  rt: {method: wallinga-teunis, mean: 6.68, sd: 4.88}
