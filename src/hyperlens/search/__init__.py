"""Choosing hyperparameters: by validation of a grid, or by an Optuna search."""
