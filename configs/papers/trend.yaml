# The trend strategy of Gonzalvez et al. on 13 real futures.
# Its data come from `python -m experiments.fetch_data`.
# For the correlations of Table 4, add --vix.path=FILE with Cboe's history of the VIX.
study: trend

data:
  path: data/futures_returns.csv
  returns: true
  close: [ES1 Index, NQ1 Index, VG1 Index, Z 1 Index, NO1 Index, XP1 Index, PT1 Index,
          TY1 Comdty, RX1 Comdty, G 1 Comdty, JB1 Comdty, CN1 Comdty, XM1 Comdty]

strategy: {rebalance: monthly, volatility: 0.04, cost_bp: 0, financing_rate: 0}   # futures need no cash
tuner: {objective: return, evaluations: 30}

test_start: 2006-01-01
period_ends: [2016-12-31]   # the paper's period, then years that it never saw
