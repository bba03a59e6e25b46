"""A study whose tables are checked against plain pandas on its forecasts."""

import numpy as np
import polars as pl
import statsmodels.api as sm

from tests.helpers import market

FRAME = market(firms=80, months=132, signal=3)
MODELS = {
    "enet": {"family": "enet", "grid": {"alpha": [0.0001, 0.002, 5], "l1_ratio": [0.2, 0.9]}},
    "xgb": {
        "family": "xgboost",
        "grid": {"trees": [5, 20], "depth": [1, 3], "learning_rate": [0.1, 0.5, 1e9]},
    },
    "net": {"family": "network", "grid": {"epochs": 2, "seeds": 3, "batch_size": 500}},
    "search": {
        "family": "enet",
        "search": {
            "trials": 30,
            "space": {
                "alpha": {"low": 1e-5, "high": 1, "log": True},
                "intercept": ["free", "penalized"],
            },
        },
    },
}


def r2(table, benchmark="zero"):
    monthly = table.groupby("month")[["error", benchmark]].mean()
    return 1 - monthly["error"].sum() / monthly[benchmark].sum()


def hac_t(series):
    return (
        sm.OLS(np.array(series), np.ones(len(series)))
        .fit(cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": False})
        .tvalues[0]
    )


def row(results, table, **where):
    return results.table(table).filter(**{"model": "enet"} | where).row(0, named=True)


def monthly_information(rows):
    """Of a pandas frame with the columns month, return and forecast."""

    def of_month(month):
        forecast = month["forecast"].astype(float)
        deviation = forecast.std(ddof=0)
        return month["return"].cov(forecast, ddof=0) / deviation if deviation > 3e-6 else 0.0

    return rows.groupby("month").apply(of_month)


def long_short(results, model):
    """The monthly return of the equal-weighted top decile less that of the bottom one."""
    deciles = results.table("portfolio_returns").filter(model=model, weighting="equal")
    top, bottom = (deciles.filter(portfolio=pl.lit(name))["return"] for name in ("10", "1"))
    return (top - bottom).to_numpy()
