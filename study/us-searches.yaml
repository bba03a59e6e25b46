# Grid search against Optuna with uniform and truncated normal priors (the paper's Table 7),
# on one firm in twenty of the US panel. docs/us-equities.md shows how to take that sample.
name: us-searches
seed: 0

data:
  path: us-sample.csv
  id: permno
  date: date
  return: return
  return_unit: percent
  timing: lagged
  features: [MktCap, Illiq, IdioVol]
  derive: [mom1m, mom6m, mom12m, mom36m, chmom, season, retvol12, maxret12, skew36, beta36]

schedule:
  test_start: 2012-01
  refit_every: 24
  validation: [6, 24, 120]

models:
  xgb-grid: {family: xgboost, grid: paper}
  xgb-uniform: {family: xgboost, search: {trials: 100, space: baseline}}
  xgb-prior: {family: xgboost, search: {trials: 100, space: baseline, prior: paper}}
  # Smaller batches than the paper's, so that an epoch of this sample has as many steps.
  nn2-grid: {family: network, grid: {preset: paper, layers: 2, seeds: 1, batch_size: 2000}}
  nn2-uniform:
    family: network
    grid: {layers: 2, batch_size: 2000}
    search: {trials: 100, space: baseline}
  nn2-prior:
    family: network
    grid: {layers: 2, batch_size: 2000}
    search: {trials: 100, space: baseline, prior: paper}
