# A first study: the five families of the paper on a simulated market, in about a minute.
name: quickstart
seed: 0

data:
  simulate: {kind: market, firms: 500, months: 240, characteristics: 12, start: 2002-01, signal: 0.45}

schedule:
  test_start: 2012-01
  refit_every: 24
  validation: [24]

models:
  lasso: {family: lasso, grid: paper}
  enet:
    family: enet
    grid:
      alpha: {linspace: [0.0001, 0.015, 10]}
      l1_ratio: [0.2, 0.5, 0.8]
  forest:
    family: forest
    grid: {trees: [30, 100], depth: [1, 2, 4, 8], features: [1, 3, 10]}
  xgboost:
    family: xgboost
    grid: {trees: [1, 200], depth: [1, 2, 6], learning_rate: [0.001, 0.01, 0.1, 0.4]}
  nn2:
    family: network
    grid:
      layers: 2
      activation: [relu, linear]
      learning_rate: [0.001, 0.01, 0.1]
      l1: [0.00001, 0.0001, 0.001]
      batch_size: 2000
      epochs: 40
  xgb-prior:
    family: xgboost
    grid: {trees: 200}
    search: {trials: 20, prior: paper}
