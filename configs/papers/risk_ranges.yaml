# The calibrated model with each day's range, on the days that its design did not use.
study: risk

data:
  bundled: [sp500, nasdaq]
  high: High
  low: Low

test_start: 2009-01-01

models:
  calibrated: CalibratedGP
  gjr_skewt: {class_path: Garch, init_args: {asymmetric: true, distribution: skewt}}
  gjr_x: GarchX
  caviar: Caviar
