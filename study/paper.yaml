# The whole design of Kalfa, Timmermann and van der Zwan (2025), for your own CRSP and GKX data.
# It needs a cluster or patience: run `hyperlens plan study/paper.yaml` first.
name: paper
seed: 0

data:
  path: datashare.csv                       # characteristics, from Dacheng Xiu's site
  preset: gkx
  exclude: [realestate, secured]
  returns: {path: crsp.csv, preset: crsp}   # the monthly stock file, from WRDS
  risk_free: F-F_Research_Data_Factors.CSV  # from Kenneth French's site
  start: 1977-01
  end: 2021-12
  impute: bxs
  bxs: {covariance_month: 1985-01}

schedule:
  test_start: 1997-01
  refit_every: 12
  window: expanding
  validation: [6, 24, 120]

models:
  # Table 2
  lasso: {family: lasso, grid: paper}
  enet: {family: enet, grid: paper}
  forest: {family: forest, grid: paper}
  xgboost: {family: xgboost, grid: paper}
  nn1: {family: network, grid: {preset: paper, layers: 1}}
  nn2: {family: network, grid: {preset: paper, layers: 2}}
  nn3: {family: network, grid: {preset: paper, layers: 3}}
  nn4: {family: network, grid: {preset: paper, layers: 4}}
  nn5: {family: network, grid: {preset: paper, layers: 5}}

  # Table 6. The baseline searches are also Table 7's uniform priors.
  xgb-wide: {family: xgboost, search: {trials: 100, space: wide}}
  xgb-baseline: {family: xgboost, search: {trials: 100, space: baseline}}
  xgb-narrow: {family: xgboost, search: {trials: 100, space: narrow}}
  nn2-wide: {family: network, grid: {layers: 2, seeds: 5}, search: {trials: 100, space: wide}}
  nn2-baseline: {family: network, grid: {layers: 2, seeds: 5}, search: {trials: 100, space: baseline}}
  nn2-narrow: {family: network, grid: {layers: 2, seeds: 5}, search: {trials: 100, space: narrow}}

  # Table 7
  xgb-prior: {family: xgboost, search: {trials: 100, space: baseline, prior: paper}}
  nn2-prior:
    family: network
    grid: {layers: 2, seeds: 5}
    search: {trials: 100, space: baseline, prior: paper}
