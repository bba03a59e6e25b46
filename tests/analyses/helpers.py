"""A study with every analysis. Its tables are checked against pandas on its forecasts."""

import numpy as np
import pandas as pd

from tests.helpers import market, study_of

FRAME = market(firms=250, months=42, signal=5, characteristics=4)
NET = {"layers": 1, "activation": "tanh", "epochs": 4, "batch_size": 1000, "learning_rate": 0.02}
STUDY = study_of(
    {
        "ols": {"family": "ols"},
        "net": {"family": "volatility", "grid": NET | {"l1": [0, 0.0001, 0.001]}},
    },
    test_start="2002-09",
    refit_every=6,
) | {
    "portfolios": {"quantiles": 10},
    "explain": {
        "models": ["ols", "net"],
        "categories": {"both": ["c3", "industry"]},
        "given": "c1",
    },
    "double_sorts": {"characteristics": "c2", "measures": "linear"},
    "intervals": {"models": "net", "draws": 12, "steps": 2},
    "allocations": {"models": "net", "firms": 20, "top": 10},
}


def deciles(values):
    return pd.qcut(values, 10, labels=False)


def sharpe(returns):
    return np.sqrt(12) * returns.mean() / returns.std()
