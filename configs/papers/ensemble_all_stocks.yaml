# ensemble.yaml on every stock, up to 8,300 a month.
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
  lag: lagged              # known before their row's month

model:
  window: 96
  weighting: MSEWeights
  covariance_rank: 128     # exact means, and covariances from each expert's leading directions
  expert:
    fit_sample: 1000       # hyperparameters from 1,000 stocks; forecasts from all

baselines:
  ridge: Ridge
  boosting: {class_path: Boosting, init_args: {refit_every: 12}}   # yearly, as in Gu, Kelly and Xiu

test_start: 2009-02
test_end: 2021-12
cost_bp: 10
