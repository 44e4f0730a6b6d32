# García and Jiménez's model, ours and the baselines, on the last 2,500 days of the real S&P 500.
study: risk

data:
  path: null
  bundled: [sp500]

days: 2500
levels: [0.01, 0.025]

models:
  calibrated: CalibratedGP
  piecewise: {class_path: PiecewiseGP, init_args: {window: 5, neighbours: 200}}   # from papers/risk_grid
  historical: HistoricalSimulation
  filtered: FilteredSimulation
  garch_t: Garch
  gjr_skewt: {class_path: Garch, init_args: {asymmetric: true, distribution: skewt}}
  gjr_x: GarchX        # runs only with data.high and data.low, or data.realised_variance
  caviar: Caviar
