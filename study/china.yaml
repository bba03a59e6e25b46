# 4,849 Chinese stocks with 82 characteristics, 2005 to 2022. It takes a few minutes on 2 cores.
# docs/results.md says what this study finds, and docs/us-equities.md where the data comes from.
name: china
seed: 0

data: {path: china-monthly.parquet, id: stock, date: month, return: return, timing: lead}

schedule: {test_start: 2012-01, refit_every: 24, validation: [24]}

baselines:
  models: [ols]

models:
  ols: {family: ols}
  lasso: {family: lasso, grid: paper}
  enet: {family: enet, grid: paper}
  forest: {family: forest, grid: {preset: paper, trees: [30, 100]}}
  xgboost: {family: xgboost, grid: {preset: paper, trees: [1, 100]}}
  nn2:
    family: network
    grid:
      layers: 2
      activation: [leaky, linear, relu]
      learning_rate: [0.001, 0.01]
      l1: [0.0001, 0.001]
      epochs: 30
  lgbm: {family: lightgbm, grid: {trees: 200, leaves: [4, 16], loss: [mse, huber, rank]}}
  all-six:
    family: ensemble
    members: [ols, lasso, enet, forest, xgboost, nn2]
    grid: {combine: [mean, standardized, stacked]}
