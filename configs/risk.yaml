# One-day VaR and ES for the last 750 days of the real S&P 500 in the `arch` package.
# For your own prices, add --data.path=FILE. See docs/risk.md.
study: risk

data:
  path: null
  date: Date
  close: Close       # or a list of columns, one for each series
  bundled: [sp500]   # used while path is null; also nasdaq and wti

days: 750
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
