# A small simulated study that has every figure. docs/make_gallery.py draws the gallery from it.
name: gallery
seed: 0

data:
  simulate: {kind: market, firms: 300, months: 156, characteristics: 8, start: 2004-01, signal: 1, seed: 3}

schedule: {test_start: 2009-01, refit_every: 24, validation: [6, 24]}

baselines: {models: [pls], features: [c1]}

portfolios:
  rules: {quantiles: [5, 10], hold: [1, 3]}
  cost_bps: {by_size: [60, 30, 15, 10, 5]}
  borrow_bps: 30
  impact: {daily_volume: volume}
  capital: [0.1, 1, 10]
  size_sorts: [c2]

models:
  lasso: {family: lasso, grid: {alpha: {linspace: [0.0001, 0.008, 8]}}}
  pls: {family: pls, grid: {components: [1, 2, 4]}}
  vasa: {family: vasa, grid: {size: [2, 4], submodels: 20}}
  forest: {family: forest, grid: {trees: [10, 30], depth: [1, 2, 4, 6], features: [1, 3, 8]}}
  search: {family: xgboost, grid: {trees: 50}, search: {trials: 15, prior: paper}}
  net:
    family: network
    grid: {layers: [1, 2, 3], l1: [0.00001, 0.0001], learning_rate: [0.003, 0.01], batch_size: 250, epochs: 30}
  risk: {family: volatility, grid: {layers: 1, l1: 0.001, learning_rate: 0.003, batch_size: 250, epochs: 60}}

explain: {models: [forest, risk], years: 2}
intervals: {models: [risk], draws: 20, steps: 2}
allocations: {models: [risk], firms: 50, history: 48, top: [30]}
