# The panel GP on every US stock, up to 8,300 a month.
# Its data come from `python -m experiments.fetch_data`.
study: panel

data:
  path: data/us_stocks.csv
  date: date
  stock: permno
  returns: return          # already in excess of the bill rate
  unit: percent
  market_cap: MktCap
  market_cap_lag: lagged
  characteristics: [MktCap, Illiq, IdioVol]
  categorical: [industry]
  lag: lagged              # known before their row's month

target: simple

model:
  window: 96

baselines:
  ridge: Ridge
  boosting: {class_path: Boosting, init_args: {refit_every: 12}}   # yearly, as in Gu, Kelly and Xiu
  neural: NeuralNetwork

cost_bp: 10
