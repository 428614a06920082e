extends: italy_second_wave.yaml
name: italy-both-waves
description: Italy's deaths, detected cases and infections through 2020, at a mortality of 1%.
time: {start: -20, end: 2020-12-10, origin: 2020-02-24}
