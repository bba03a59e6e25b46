"""How one forecast is chosen from a model's configurations, without hindsight.

`choose` is a pure function. The backtest calls it for each refit, and `predict` once.
"""
