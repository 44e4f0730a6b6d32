# One GP for the whole panel, on a simulated panel whose true expected returns are known.
# For your own panel, add --data.path=FILE and name its columns below. See docs/panel.md.
study: panel
seed: 0
device: auto

# Used while data.path is null. Factor risk and uneven noise make it as hard as a real market.
simulate: {stocks: 500, months: 121, signal: 0.5, factor_risk: 0.03, uneven_noise: 1.5, characteristics: 12}

data:
  path: null
  date: date
  stock: stock
  returns: return
  unit: decimal
  market_cap: market_cap   # null if there is none
  characteristics: null    # every other column of numbers
  lag: monthly             # public a month after the end of their row's month

target: simple
derived: [reversal, momentum_12, volatility]

model:
  window: 36

baselines:
  ridge: Ridge
  boosting: {class_path: Boosting, init_args: {tune_every: 12}}   # fitted monthly, tuned yearly
  neural: NeuralNetwork

cost_bp: 10
