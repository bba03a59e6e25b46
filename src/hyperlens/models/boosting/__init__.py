"""XGBoost. Fewer trees are a prefix of more, and a kernel grows them where it is the faster."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module

from hyperlens.common.macos import is_mac
from hyperlens.models.boosting.runs import Booster, boosting_runs, fit_runs
from hyperlens.models.boosting.versions import draws_are_known, kernel_mismatch
from hyperlens.models.protocol import Family, Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Choice, Config, Integer, Real, Value

# The paper prints sampling rates from 0, which XGBoost refuses.
_MIN_SAMPLE_RATE = 0.01
_KEPT_BYTES = 100_000_000  # Of histograms, for one tree.
_WIDEST_SAMPLED = 10_000  # Columns. Far more would be shuffled in another way.
_MOST_THREADS = 4  # The kernel uses one, so with more than this the library is as fast.


def _is_sampled(config: Config) -> bool:
    return bool(config["subsample"] < 1 or config["colsample"] < 1)


def suits_kernel(config: Config, columns: int) -> bool:
    """Whether the kernel reproduces this configuration, and has room for its histograms."""
    if config["learning_rate"] > 1 or kernel_mismatch():  # Such a rate may diverge.
        return False
    if _is_sampled(config):
        return columns <= _WIDEST_SAMPLED and draws_are_known()
    return _histogram_bytes(config["depth"], columns) <= _KEPT_BYTES


def _histogram_bytes(depth: int, columns: int) -> int:
    return (2 << depth) * (columns + 8) * 2048


def _require_library(values: Mapping[str, Sequence[Value]]) -> None:
    """Only the Mac's package comes without OpenMP, so others are spared the import."""
    try:
        if is_mac():
            import_module("xgboost")
    except (OSError, ValueError):  # XGBoost's own error is a ValueError.
        raise ValueError(
            "the package xgboost cannot be loaded. On a Mac it needs OpenMP: brew install libomp"
        ) from None


def _fit(
    configs: Sequence[Config],
    sample: Sample,
    workspace: Workspace,
    prune: Pruner | None,
    *,
    kernel: bool = True,
) -> Fit:
    from hyperlens.models.boosting.histogram import (
        HistogramBooster,
        Window,
        bin_sample,
        shared_bins,
    )
    from hyperlens.models.boosting.library import LibraryBooster, quantise
    from hyperlens.models.boosting.sampled import SampledBooster
    from hyperlens.models.trees.bins import numeric_columns

    kernel = kernel and workspace.device == "cpu" and workspace.threads <= _MOST_THREADS
    columns, threads = numeric_columns(sample.train.features, sample.dummies), workspace.threads
    of_rows = workspace.latest(("xgboost", sample.row_key), Workspace)
    of_features = of_rows.latest(sample.names, Workspace)
    of_labels = of_features.latest(sample.key, Workspace)

    def start(config: Config) -> Booster:
        if kernel and suits_kernel(config, columns):
            shared = of_rows.kept("bins", partial(shared_bins, threads))
            bins = of_features.kept("bins", partial(bin_sample, sample, shared))
            window = of_labels.kept("window", partial(Window, sample, bins))
            return (SampledBooster if _is_sampled(config) else HistogramBooster)(config, window)
        matrix = of_features.kept("matrix", partial(quantise, sample, threads))
        of_labels.kept("labels", partial(matrix.set_label, sample.train.returns))
        return LibraryBooster(config, sample, matrix, workspace)

    return fit_runs(configs, start, prune)


def _cost(configs: Sequence[Config], rows: int, width: int, *, kernel: bool = True) -> float:
    seconds = 6e-8 * rows * width
    for run in boosting_runs(configs):
        config = configs[run[0]]
        rate, depth = config["learning_rate"], config["depth"]
        # The faster it learns, the sooner validation stops it.
        rounds = min(max(configs[index]["trees"] for index in run), config["patience"] + 0.7 / rate)
        by_kernel = kernel and suits_kernel(config, min(width, 100))
        if by_kernel and _is_sampled(config):
            cells = config["subsample"] * config["colsample"] * width
            seconds += rounds * rows * (6e-9 + depth * (1e-9 + 4e-10 * cells))
        elif by_kernel:
            # Levels that are read again: the slower it learns, the more splits stay.
            levels = (depth - 0.9 * (depth <= 3)) * min(1, 0.15 + 1000 * rate)
            histograms = 2 ** (depth + 1) * min(width, 100) * 3e-7
            seconds += rounds * (histograms + rows * (3e-9 + levels * (1e-9 + 0.9e-10 * width)))
        else:
            seconds += rounds * rows * (1.2e-8 + 4e-10 * width) * (0.8 + 0.2 * depth)
    return float(seconds)


def _memory(configs: Sequence[Config], rows: int, width: int) -> float:
    tree = min(_histogram_bytes(max(config["depth"] for config in configs), width), _KEPT_BYTES)
    # Beside the rows: the first tree and the newest, and the counts of shallow nodes.
    return rows * (2.5 * width + 100) + 2 * tree + 256_000 * min(width, 500)


_SAMPLE_RATE = Real(1.0, high=1, exclude_low=True)

XGBOOST = Family(
    name="xgboost",
    hyperparameters={
        "trees": Integer(500, high=100_000),
        "depth": Integer(2, high=30),
        "learning_rate": Real(0.1, high=1e30, exclude_low=True),
        "l1": Real(0.0, high=1e30),
        "l2": Real(1.0, high=1e30),
        "subsample": _SAMPLE_RATE,
        "colsample": _SAMPLE_RATE,
        "loss": Choice(("mse", "huber")),
        "patience": Integer(5),
    },
    grids={
        "paper": {
            "trees": [1, 100, 500],
            "depth": [1, 2, 4, 6],
            "learning_rate": [0.0001, 0.001, 0.01, 0.1, 0.2, 0.3, 0.4],
        }
    },
    spaces={
        "wide": {
            "trees": 1000,
            "depth": {"low": 1, "high": 12},
            "learning_rate": {"low": 0.0001, "high": 0.7},
            "l1": {"low": 0, "high": 0.5},
            "l2": {"low": 0, "high": 1},
            "subsample": {"low": _MIN_SAMPLE_RATE, "high": 1},
            "colsample": {"low": _MIN_SAMPLE_RATE, "high": 1},
            "loss": ["mse", "huber"],
        },
        "baseline": {
            "trees": {"low": 1, "high": 500},
            "depth": {"low": 1, "high": 6},
            "learning_rate": {"low": 0.0001, "high": 0.4},
        },
        "narrow": {
            "trees": 1000,
            "depth": {"low": 1, "high": 2},
            "learning_rate": {"low": 0.0001, "high": 0.1},
        },
    },
    priors={"paper": {"between": ["depth", "learning_rate"], "correlation": -0.9}},
    stops_early=True,
    uses_gpu=True,
    divisible=True,
    shares_sets=True,
    fit=_fit,
    cost=_cost,
    memory=_memory,
    verify=_require_library,
    brief={"trees": 10},
)
#: The same family under `resources: {boosting: library}`.
LIBRARY_XGBOOST = replace(
    XGBOOST, fit=partial(_fit, kernel=False), cost=partial(_cost, kernel=False)
)
