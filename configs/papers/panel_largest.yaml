# The panel GP beside the ensemble, on each month's 1,000 largest US stocks.
# Its data come from `python -m experiments.fetch_data`.
study: ensemble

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

universe: {class_path: Largest, init_args: {size: 1000}}

model: {window: 96, covariance: false}
panel: {window: 96}

baselines:
  ridge: Ridge
  boosting: {class_path: Boosting, init_args: {refit_every: 12}}   # yearly, as in Gu, Kelly and Xiu
  neural: NeuralNetwork

test_start: 2014-01
test_end: 2021-12
cost_bp: 10
