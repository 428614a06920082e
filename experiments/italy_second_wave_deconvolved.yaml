extends: italy_second_wave.yaml
name: italy-second-wave-deconvolved
description: Italy's second wave by deconvolution, with deaths up to March 2021.
data:
  to: 2021-03-31
invert:
  method: deconvolve
  smooth: 7
