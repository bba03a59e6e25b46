"""Feed-forward networks. Those of one shape train as a stack, on the same minibatches."""

import itertools
from collections.abc import Sequence

from hyperlens.models.network.shapes import LAYERS
from hyperlens.models.protocol import Family, Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Choice, Config, Flag, Integer, Real

_ACTIVATIONS = ("relu", "leaky", "linear", "sigmoid", "tanh", "softmax")
_CURVED = ("sigmoid", "tanh", "softmax")
_LOSSES = ("mse", "huber")
_DECADES = [0.0001, 0.001, 0.01, 0.1]


def _fit(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    from hyperlens.models.network.ensemble import fit_ensembles

    return fit_ensembles(configs, sample, workspace, prune).as_fit()


def _expected_epochs(config: Config, rows: int) -> float:
    """A rough number of epochs before a net stops.

    Adam moves a weight by about the learning rate a step, and weights start near 0.3.
    """
    steps = 1 if config["batch_size"] == "full" else max(1, rows / config["batch_size"])
    settling_epochs = 0.4 / (config["learning_rate"] * steps)
    return float(min(config["epochs"], config["patience"] + 6 + settling_epochs))


def epoch_cost(config: Config, rows: int, width: int) -> float:
    """Rough seconds for one epoch of one net of a stack."""
    widths = (width, *LAYERS.widths(config["layers"]))
    weights = sum(inputs * outputs for inputs, outputs in itertools.pairwise(widths))
    if config["activation"] == "linear" and not (config["dropout"] or config["batch_norm"]):
        return rows * 7e-11 * width
    per_neuron = 4e-10
    per_neuron += 7.5e-10 if config["batch_norm"] else 0
    per_neuron += 3e-10 if config["activation"] in _CURVED else 0
    per_neuron += 3e-10 if config["dropout"] else 0
    return rows * (1.5e-11 * weights + per_neuron * sum(widths[1:]))


def _cost(configs: Sequence[Config], rows: int, width: int) -> float:
    epochs = [_expected_epochs(config, rows) for config in configs]
    gathering = max(epochs, default=0) * 2e-9 * rows * width  # Once an epoch for the whole stack.
    return gathering + sum(
        config["seeds"] * count * epoch_cost(config, rows, width)
        for config, count in zip(configs, epochs, strict=True)
    )


def _memory(configs: Sequence[Config], rows: int, width: int) -> float:
    first, widths = configs[0], LAYERS.widths(configs[0]["layers"])
    weights = sum(inputs * outputs for inputs, outputs in itertools.pairwise((width, *widths)))
    batch_rows = rows if first["batch_size"] == "full" else min(rows, first["batch_size"])
    batch_bytes = batch_rows * (8 * width + 24 * sum(widths)) if first["batch_norm"] else 0
    return float(
        20 * rows + batch_bytes + 32 * weights * sum(config["seeds"] for config in configs)
    )


NETWORK = Family(
    name="network",
    hyperparameters={
        "layers": LAYERS,
        "activation": Choice(_ACTIVATIONS, {"leaky_relu": "leaky"}),
        "loss": Choice(_LOSSES),
        "learning_rate": Real(0.001, exclude_low=True),
        "l1": Real(0.0),
        "l2": Real(0.0),
        "dropout": Real(0.0, high=1, exclude_high=True),
        "batch_norm": Flag(),
        "batch_size": Integer(10_000, low=2, words=("full",)),
        "epochs": Integer(100, high=100_000),
        "patience": Integer(5),
        "seeds": Integer(1, high=1000),
        "precision": Choice(("float32", "bf16"), {"bfloat16": "bf16", "fp32": "float32"}),
    },
    grids={
        "paper": {
            "layers": [1, 2, 3, 4, 5],
            "activation": ["leaky", "linear", "relu"],
            "loss": _LOSSES,
            "learning_rate": _DECADES,
            "l1": _DECADES,
            "seeds": 5,
        }
    },
    spaces={
        "wide": {
            "learning_rate": {"low": 0.00001, "high": 0.1},
            "l1": {"low": 0.0001, "high": 0.1},
            "l2": {"low": 0.0001, "high": 0.1},
            "activation": ["leaky", "relu", "sigmoid", "linear", "tanh", "softmax"],
            "loss": _LOSSES,
            "dropout": [0, 0.1, 0.2, 0.5],
            "batch_size": [2000, 10_000, "full"],
        },
        "baseline": {
            "learning_rate": {"low": 0.0001, "high": 0.1},
            "l1": {"low": 0.0001, "high": 0.1},
            "activation": ["leaky", "linear", "relu"],
            "loss": _LOSSES,
        },
        "narrow": {
            "learning_rate": {"low": 0.0001, "high": 0.001},
            "l1": {"low": 0.0001, "high": 0.01},
            "activation": ["leaky", "relu"],
            "loss": _LOSSES,
        },
    },
    priors={"paper": {"between": ["learning_rate", "l1"], "correlation": 0.9}},
    optional=("precision",),
    stops_early=True,
    uses_gpu=True,
    resamples=True,
    divisible=True,
    group_by=("layers", "activation", "batch_norm", "batch_size", "precision"),
    proposals=10,
    fit=_fit,
    cost=_cost,
    memory=_memory,
    brief={"epochs": 1, "seeds": 2},
)
