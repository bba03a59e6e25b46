# The research design as one more axis of the grid, on 17,926 US stocks. The grids are small, so
# that 48 designs take under ten minutes on 2 cores. docs/us-equities.md says what it finds.
name: us-design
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

design:
  target: [return, standardized, rank]
  horizon: [1, 12]
  window: [expanding, 84]
  train_above: [0, 20]
  select_by: [mse, rank_ic]

portfolios:
  rules:
    weighting: [equal, value]
    trade_above: [0, 20]
    hold: [1, 3]

models:
  enet:
    family: enet
    grid: {alpha: [0.0001, 0.0005, 0.002, 0.005], l1_ratio: [0.2, 0.8], intercept: free}
  forest:
    family: forest
    grid: {trees: 30, depth: [1, 2, 4, 6], features: 10}
  xgboost:
    family: xgboost
    grid: {trees: [10, 100], depth: [1, 3], learning_rate: 0.1}
