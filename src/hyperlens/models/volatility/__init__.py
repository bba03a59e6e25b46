"""Ma and Yan: a net for the mean, then a net for the variance of its residuals."""

from collections.abc import Sequence
from dataclasses import replace

from hyperlens.models.network import NETWORK
from hyperlens.models.protocol import Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Config


def _fit(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    from hyperlens.models.network.ensemble import fit_ensembles
    from hyperlens.models.volatility.variance import fit_variances

    means = fit_ensembles(configs, sample, workspace, prune)
    return replace(means.as_fit(), predict_variance=fit_variances(means))


def _memory(configs: Sequence[Config], rows: int, width: int) -> float:
    residual_bytes = 6 * rows * sum(config["seeds"] for config in configs)
    return float(NETWORK.memory(configs, rows, width) + residual_bytes)


VOLATILITY = replace(
    NETWORK,
    name="volatility",
    # Their Table 1.
    grids={"paper": {"layers": [1, 2, 3, 4, 5], "l1": 0.00001, "epochs": 1000, "seeds": 10}},
    fit=_fit,
    cost=lambda configs, rows, width: 2 * NETWORK.cost(configs, rows, width),
    memory=_memory,
    forecasts_variance=True,
    divisible=False,
)
