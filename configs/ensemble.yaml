# The ensemble of monthly GP experts, on a simulated panel whose true expected returns are known.
# For your own panel, add --data.path=FILE and name its columns below. See docs/ensemble.md.
study: ensemble
seed: 0
device: auto

# Used while data.path is null. Factor risk and uneven noise make it as hard as a real market.
simulate: {stocks: 300, months: 97, signal: 0.6, factor_risk: 0.03, uneven_noise: 1.5}

data:
  path: null
  date: date
  stock: stock
  returns: return
  unit: decimal
  market_cap: market_cap   # null if there is none
  characteristics: null    # every other column of numbers
  lag: monthly             # public a month after the end of their row's month

derived: [reversal, momentum_12, volatility]

model:
  window: 36
  weighting: MSEWeights
  expert:
    kernel: InverseLinearKernel

panel: {}                  # the panel GP beside it, whose covariance gives each model an MV portfolio

baselines:
  ridge: Ridge
  boosting: {class_path: Boosting, init_args: {tune_every: 12}}   # fitted monthly, tuned yearly

cost_bp: 10
