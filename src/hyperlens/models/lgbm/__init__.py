"""LightGBM, which is an extra of the package. A grid shares its bins, and its runs of boosting."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module

from hyperlens.models.boosting.runs import Booster, boosting_runs, fit_runs
from hyperlens.models.protocol import OWN_VERSIONS, Family, Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Choice, Config, Integer, Real, Value


def _require_library(values: Mapping[str, Sequence[Value]]) -> None:
    try:
        import_module("lightgbm")
    except ImportError:
        raise ValueError(
            "family lightgbm needs the package lightgbm, which is not installed. Install it, on "
            'every node, with: pip install "hyperlens[lightgbm]"'
        ) from None
    except OSError as error:
        raise ValueError(
            f"the package lightgbm cannot be loaded ({error}). It needs OpenMP: install libomp on "
            "a Mac, or libgomp1 on Linux."
        ) from None


def _fit(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    from hyperlens.models.lgbm.booster import LightBooster
    from hyperlens.models.lgbm.datasets import Datasets

    make_datasets = partial(Datasets, sample, workspace.threads)
    datasets = workspace.latest(("lightgbm", sample.feature_key, sample.seed), make_datasets)

    def start(config: Config) -> Booster:
        return LightBooster(config, sample, datasets, workspace.threads)

    is_relative = any(config["loss"] == "rank" for config in configs)
    return replace(fit_runs(configs, start, prune), implementations=None, is_relative=is_relative)


def _cost(configs: Sequence[Config], rows: int, width: int) -> float:
    seconds = 1e-7 * rows * width
    for run in boosting_runs(configs):
        config = configs[run[0]]
        # The faster it learns, the sooner validation stops it.
        most = max(configs[index]["trees"] for index in run)
        rounds = min(most, config["patience"] + 0.7 / config["learning_rate"])
        growing = (2e-8 + 1e-9 * width) * (1 + 0.3 * math.log2(config["leaves"]))
        seconds += rounds * rows * (growing + (2e-7 if config["loss"] == "rank" else 0))
    return float(seconds)


def _memory(configs: Sequence[Config], rows: int, width: int) -> float:
    histograms = 4096 * width * max(config["leaves"] for config in configs)
    # The bins twice, and for a ranking loss a shuffled copy of the rows while they are binned.
    is_ranked = any(config["loss"] == "rank" for config in configs)
    return float(rows * ((7 if is_ranked else 2) * width + 100) + histograms + 12 * 200_000 * width)


_SAMPLE_RATE = Real(1.0, high=1, exclude_low=True)

LIGHTGBM = Family(
    name="lightgbm",
    hyperparameters={
        "trees": Integer(500, high=100_000),
        "leaves": Integer(31, low=2, high=131_072),
        "learning_rate": Real(0.1, high=1e30, exclude_low=True),
        "min_leaf": Integer(20),
        "l1": Real(0.0, high=1e30),
        "l2": Real(0.0, high=1e30),
        "subsample": _SAMPLE_RATE,
        "colsample": _SAMPLE_RATE,
        "loss": Choice(("mse", "huber", "rank")),
        "patience": Integer(5),
    },
    spaces={
        "baseline": {
            "trees": {"low": 1, "high": 500},
            "leaves": {"low": 2, "high": 64, "log": True},
            "learning_rate": {"low": 0.0001, "high": 0.4},
        }
    },
    verify=_require_library,
    imports=lambda values: ["lightgbm"],
    stops_early=True,
    divisible=True,
    fit=_fit,
    cost=_cost,
    memory=_memory,
    brief={"trees": 10},
    version=OWN_VERSIONS,
)
