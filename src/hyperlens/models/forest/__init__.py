"""Random forests. Fewer trees are the first of more, and a shallow tree is a deep one cut short."""

from collections.abc import Sequence

from hyperlens.models.protocol import Family, Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Config, Integer


def _fit(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    from hyperlens.models.forest.ensemble import fit_forests

    return fit_forests(configs, sample, workspace)


def _cost(configs: Sequence[Config], rows: int, width: int) -> float:
    binning = 5e-9 * rows * width
    if not configs:
        return binning
    trees, depth = (max(config[name] for config in configs) for name in ("trees", "depth"))
    features = min(configs[0]["features"], width)
    per_row = 5e-9 + depth * 1e-9 + min(depth * features, width * (1 + 0.2 * depth)) * 4e-10
    return float(binning + rows * trees * per_row)


def _memory(configs: Sequence[Config], rows: int, width: int) -> float:
    trees, depth = (max(config[name] for config in configs) for name in ("trees", "depth"))
    return float(rows * (2 * width + 30) + 40 * trees * min(2 ** (depth + 1), 1.3 * rows))


FOREST = Family(
    name="forest",
    hyperparameters={
        "trees": Integer(100, high=100_000),
        "depth": Integer(4, high=30),
        "features": Integer(10),
        "min_leaf": Integer(1),
    },
    grids={
        "paper": {"trees": [30, 100, 500], "depth": [1, 2, 4, 6, 8], "features": [1, 3, 10, 50, 70]}
    },
    divisible=True,
    shares_sets=True,
    group_by=("features", "min_leaf"),
    capped_by_width=("features",),
    fit=_fit,
    cost=_cost,
    memory=_memory,
    brief={"trees": 10},
)
