# 17,926 US stocks, 2000 to 2021, with grids sized for about half an hour on 2 cores.
# docs/us-equities.md says where the data comes from, and what this study finds.
name: us-equities
seed: 0

data:
  path: us-panel.csv
  id: permno
  date: date
  return: return
  return_unit: percent
  timing: lagged
  features: [MktCap, Illiq, IdioVol]
  derive: [mom1m, mom6m, mom12m, mom36m, chmom, season, retvol12, maxret12, skew36, beta36, indmom]
  industry: industry
  size: MktCap

schedule:
  test_start: 2012-01
  refit_every: 12
  validation: [24]

baselines:
  models: [ols]
  features: [MktCap]
  # anomalies: PredictorLSretWide.csv  # From openassetpricing.com.

# These costs are assumed: the panel has no spreads and no volumes.
portfolios:
  cost_bps: {by_size: [150, 60, 25, 10, 5]}
  borrow_bps: 30
  impact: {share_of_size: 0.005}
  capital: [1000, 3000, 10000, 30000, 100000]  # In thousands of dollars, as MktCap is.
  rules:
    weighting: [equal, value]
    trade_above: [0, 30]
    hold: [1, 3]
    buffer: [0, 30]

models:
  ols: {family: ols}
  lasso: {family: lasso, grid: paper}
  enet: {family: enet, grid: paper}
  forest:
    family: forest
    grid: {trees: [30, 100, 300], depth: [1, 2, 4, 6, 8], features: [1, 3, 10, 50]}
  xgboost:
    family: xgboost
    grid: {preset: paper, trees: [1, 100]}
  nn2:
    family: network
    grid:
      layers: 2
      activation: [leaky, linear, relu]
      learning_rate: [0.0001, 0.001, 0.01, 0.1]
      l1: [0.0001, 0.001, 0.01]
      epochs: 30
      seeds: 2
