"""VASA (De Nard, Hediger and Leippold, Eq. 14): the mean of OLS fits on subsets of features."""

from collections.abc import Sequence

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.common.digests import derive_seed
from hyperlens.models.linear import linear_predictor
from hyperlens.models.protocol import Family, Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Choice, Config, Integer


def draw_orders(weights: FloatArray, submodels: int, seed: int) -> IntArray:
    """Per submodel, the features in the order of drawing without replacement.

    Racing exponential clocks draws each next one in proportion to its weight. A smaller subset
    is then the start of a row, and a smaller ensemble the first rows.
    """
    clocks = np.random.default_rng(seed).exponential(size=(submodels, len(weights)))
    with np.errstate(divide="ignore"):
        return np.argsort(clocks / weights, axis=1, kind="stable")


def _fit(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    from hyperlens.models.linear.moments import window_moments
    from hyperlens.models.linear.solve import centre_moments, least_squares

    moments, width = window_moments(sample, workspace), len(sample.names)
    covariance = centre_moments(moments)
    gram, target, variances = covariance[:-2, :-2], covariance[:-2, -1], np.diag(covariance)[:-2]
    # Each feature's own R², times the variance of returns.
    explained_variance = np.divide(target**2, variances, out=np.zeros(width), where=variances > 0)
    weights = {"r2": explained_variance, "uniform": np.ones(width)}
    slopes, frequencies = np.zeros((2, len(configs), width))
    for sampling, size in {(config["sampling"], config["size"]) for config in configs}:
        group = [i for i, c in enumerate(configs) if (c["sampling"], c["size"]) == (sampling, size)]
        count = max(configs[index]["submodels"] for index in group)
        subsets = draw_orders(weights[sampling], count, derive_seed(sample.seed, "vasa"))[:, :size]
        betas, masks = np.zeros((2, count, width))
        for submodel, subset in enumerate(subsets):
            betas[submodel, subset] = least_squares(gram[np.ix_(subset, subset)], target[subset])
            masks[submodel, subset] = 1
        for index in group:
            first = slice(configs[index]["submodels"])
            slopes[index], frequencies[index] = betas[first].mean(axis=0), masks[first].mean(axis=0)
    constants = moments[-2, -1] - slopes @ moments[-2, :-2]
    return Fit(linear_predictor(np.column_stack([slopes, constants])), frequencies=frequencies)


def _cost(configs: Sequence[Config], rows: int, width: int) -> float:
    solves = sum(c["submodels"] * (1e-4 + 1e-7 * min(c["size"], width) ** 2) for c in configs)
    return float(1e-12 * rows * width**2 + solves)


VASA = Family(
    name="vasa",
    hyperparameters={
        "submodels": Integer(10, high=10_000),
        "size": Integer(12),
        "sampling": Choice(("r2", "uniform"), {"r²": "r2", "r_squared": "r2"}),
    },
    # The paper prints no grid. It finds 10 submodels enough, and sizes of 8 to 20 best.
    grids={
        "paper": {
            "submodels": [1, 5, 10, 50, 100],
            "size": [2, 4, 8, 12, 16, 20, 40],
            "sampling": ["r2", "uniform"],
        }
    },
    capped_by_width=("size",),
    is_linear=True,
    shares_sets=True,
    fit=_fit,
    cost=_cost,
)
