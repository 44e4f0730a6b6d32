# The days that the calibrated model's design did not use: all three series, from 2009.
study: risk

data:
  bundled: [sp500, nasdaq, wti]

test_start: 2009-01-01

models:
  calibrated: CalibratedGP
  piecewise: {class_path: PiecewiseGP, init_args: {window: 5, neighbours: 200}}   # from papers/risk_grid
  historical: HistoricalSimulation
  filtered: FilteredSimulation
  garch_t: Garch
  gjr_skewt: {class_path: Garch, init_args: {asymmetric: true, distribution: skewt}}
  gjr_x: GarchX        # runs only with data.high and data.low, or data.realised_variance
  caviar: Caviar
