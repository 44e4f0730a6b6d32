# The risk of a portfolio of 13 real futures, 60% in equity indices and the rest in bonds.
# For a trend run's positions, set portfolio.weights to null and name its forecasts. See docs/risk.md.
study: risk

data:
  path: data/futures_returns.csv
  returns: true
  close: [ES1 Index, NQ1 Index, VG1 Index, Z 1 Index, NO1 Index, XP1 Index, PT1 Index,
          TY1 Comdty, RX1 Comdty, G 1 Comdty, JB1 Comdty, CN1 Comdty, XM1 Comdty]

portfolio:
  weights: {ES1 Index: 0.2, NQ1 Index: 0.1, VG1 Index: 0.1, Z 1 Index: 0.05, NO1 Index: 0.05,
            XP1 Index: 0.05, PT1 Index: 0.05, TY1 Comdty: 0.15, RX1 Comdty: 0.05, G 1 Comdty: 0.05,
            JB1 Comdty: 0.05, CN1 Comdty: 0.05, XM1 Comdty: 0.05}

days: 2500

models:
  calibrated: CalibratedGP
  historical: HistoricalSimulation
  gjr_skewt: {class_path: Garch, init_args: {asymmetric: true, distribution: skewt}}
  caviar: Caviar
