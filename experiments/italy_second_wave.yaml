# The paper's section 7. The data are downloaded once; --data FILE gives a copy of your own.
name: italy-second-wave
description: Mobility and testing in Italy's second wave, from deaths spread back as in the paper.
time: {start: 2020-07-01, end: 2020-12-10, origin: 2020-07-31}
model:
  kernel: {type: covid19}
data:
  path: https://raw.githubusercontent.com/pcm-dpc/COVID-19/master/dati-andamento-nazionale/dpc-covid19-ita-andamento-nazionale.csv
  credit: Dipartimento della Protezione Civile, CC BY 4.0
  to: 2020-12-10
  # The paper's curve shows no trace of the 158 earlier deaths entered on 2020-08-15.
  spread_back: true
  detected: {column: totale_casi, cumulative: true}
  deaths: {column: deceduti, cumulative: true}
  # The columns of Apple's mobility trends. They are used if --mobility FILE is given.
  mobility: {column: [driving, transit, walking]}
invert:
  mortality: 0.01
  onset_to_death: {type: gamma, shape: 1.65, scale: 8.45}
  method: spread
