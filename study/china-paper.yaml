# The core paper's families and searches on 4,849 Chinese stocks with 82 characteristics, sampled
# so that it takes about an hour on 2 cores. docs/us-equities.md has its source and findings.
name: china-paper
seed: 0

data: {path: china-monthly.parquet, id: stock, date: month, return: return, timing: lead}

schedule: {test_start: 2012-01, refit_every: 24, validation: [24]}

models:
  ols: {family: ols}
  lasso: {family: lasso, grid: paper}
  enet: {family: enet, grid: paper}
  forest: {family: forest, grid: paper}
  xgboost: {family: xgboost, grid: paper}
  nn1: {family: network, grid: {preset: paper, layers: 1}, sample: 36}
  nn2: {family: network, grid: {preset: paper, layers: 2}}
  nn3: {family: network, grid: {preset: paper, layers: 3}, sample: 36}
  nn4: {family: network, grid: {preset: paper, layers: 4}, sample: 36}
  nn5: {family: network, grid: {preset: paper, layers: 5}, sample: 36}

  xgb-wide: {family: xgboost, search: {trials: 100, space: wide}}
  xgb-baseline: {family: xgboost, search: {trials: 100, space: baseline}}
  xgb-narrow: {family: xgboost, search: {trials: 100, space: narrow}}
  xgb-prior: {family: xgboost, search: {trials: 100, space: baseline, prior: paper}}

  nn2-wide: {family: network, grid: {layers: 2, seeds: 5}, search: {trials: 50, space: wide}}
  nn2-baseline: {family: network, grid: {layers: 2, seeds: 5}, search: {trials: 100, space: baseline}}
  nn2-narrow: {family: network, grid: {layers: 2, seeds: 5}, search: {trials: 50, space: narrow}}
  nn2-prior:
    family: network
    grid: {layers: 2, seeds: 5}
    search: {trials: 100, space: baseline, prior: paper}
