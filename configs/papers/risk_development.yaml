# The days on which the calibrated model was designed: all three series, before 2009.
study: risk

data:
  bundled: [sp500, nasdaq, wti]
  end: 2008-12-31

days: null

models:
  calibrated: CalibratedGP
  piecewise: {class_path: PiecewiseGP, init_args: {window: 5, neighbours: 200}}   # from papers/risk_grid
  historical: HistoricalSimulation
  filtered: FilteredSimulation
  garch_t: Garch
  gjr_skewt: {class_path: Garch, init_args: {asymmetric: true, distribution: skewt}}
  gjr_x: GarchX        # runs only with data.high and data.low, or data.realised_variance
  caviar: Caviar
