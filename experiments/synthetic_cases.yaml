name: synthetic-cases
description: R, superspreading and the end of an invented outbreak, from its line list.
data:
  path: synthetic_cases.csv
  credit: Synthetic data, made by hawkesflow
  date: onset
  reported: report
outbreak:
  id: id
  infector: source
  imported: abroad
  change: 2031-04-02
  end: 2031-05-01
