"""Linear families: RSS / 2n + alpha * l1_ratio * |b|_1 + alpha * (1 - l1_ratio) / 2 * |b|_2^2."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.models.protocol import Family, Fit, Predictor, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Choice, Config, Real


def linear_predictor(coefficients: FloatArray) -> Predictor:
    """A predictor from coefficients shaped (configurations, features + 1), the constant last."""
    slopes, constants = (np.float32(part) for part in np.split(coefficients, [-1], axis=1))

    def predict(features: Float32Array) -> Float32Array:
        # BLAS rounds by the distance between rows, which an industry of a later year would widen.
        forecasts: Float32Array = slopes @ np.ascontiguousarray(features).T
        forecasts += constants
        return forecasts

    return predict


def _fit(
    fixed_values: Config,
    configs: Sequence[Config],
    sample: Sample,
    workspace: Workspace,
    prune: Pruner | None,
) -> Fit:
    from hyperlens.models.linear.moments import window_moments
    from hyperlens.models.linear.solve import solve_group

    moments = window_moments(sample, workspace)
    coefficients = solve_group(moments, [{**fixed_values, **config} for config in configs])
    shares = np.count_nonzero(coefficients[:, :-1], axis=1) / max(len(sample.names), 1)
    notes = [{"nonzero_share": float(share)} for share in shares]
    return Fit(linear_predictor(coefficients), notes, coefficients=coefficients)


def _fit_mean(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    mean = sample.train.returns.mean()
    return Fit(lambda features: np.full((len(configs), len(features)), mean, np.float32))


def _cost(configs: Sequence[Config], rows: int, width: int) -> float:
    return 1e-12 * rows * width**2 + 2e-8 * len(configs) * width**2


_ALPHA = Real(0.001)
_INTERCEPT = Choice(("penalized", "free", "none"), {"penalised": "penalized"})
_PAPER_ALPHAS = {"linspace": [0.0001, 0.015, 20]}

LASSO = Family(
    name="lasso",
    hyperparameters={"alpha": _ALPHA, "intercept": _INTERCEPT},
    grids={"paper": {"alpha": _PAPER_ALPHAS}},
    fit=partial(_fit, {"l1_ratio": 1.0}),
    cost=_cost,
    is_linear=True,
    defers_criteria=True,
    shares_sets=True,
)
ENET = Family(
    name="enet",
    hyperparameters={"alpha": _ALPHA, "l1_ratio": Real(0.5, high=1), "intercept": _INTERCEPT},
    grids={"paper": {"alpha": _PAPER_ALPHAS, "l1_ratio": {"linspace": [0.2, 0.8, 13]}}},
    fit=partial(_fit, {}),
    cost=_cost,
    is_linear=True,
    defers_criteria=True,
    shares_sets=True,
)
RIDGE = Family(
    name="ridge",
    hyperparameters={"alpha": _ALPHA, "intercept": _INTERCEPT},
    fit=partial(_fit, {"l1_ratio": 0.0}),
    cost=_cost,
    is_linear=True,
    defers_criteria=True,
    shares_sets=True,
)
OLS = Family(
    name="ols",
    fit=partial(_fit, {"alpha": 0.0, "l1_ratio": 0.0, "intercept": "free"}),
    cost=_cost,
    is_linear=True,
    shares_sets=True,
)
MEAN = Family(
    name="mean", fit=_fit_mean, cost=lambda configs, rows, width: 1e-9 * rows, is_linear=True
)
