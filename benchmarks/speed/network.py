"""The paper's 2,400 nets (5 depths x 96 configurations x 5 seeds), one epoch each, in float32.
Each repeat samples one activation: per depth, a stack of 32 (a real one holds 160) against one
lone net. The DataLoader is timed on one depth a repeat, and its extra cost added to the others."""

import itertools

import numpy as np
import torch

from benchmarks.common import compare, one_core, one_split, paper_grid, r2_percent, timed
from benchmarks.speed.plain import build_net, data_loader, train_net
from hyperlens.common.digests import derive_seed
from hyperlens.models.network import operations, stack, training
from hyperlens.models.protocol import Sample, Workspace
from hyperlens.models.registry import FAMILIES
from hyperlens.spec.hyperparameters import Config

FAMILY, PYRAMID = FAMILIES["network"], (32, 16, 8, 4, 2)
NETS_PER_DEPTH = 480


def tensors(sample: Sample) -> list[torch.Tensor]:
    parts = (sample.train, sample.validation)
    return [
        torch.tensor(a, dtype=torch.float32)
        for rows in parts
        for a in (rows.features, rows.returns)
    ]


def indexed_loop(sample: Sample, data: list[torch.Tensor], config: Config) -> torch.nn.Module:
    """From our start and on our minibatches, so that the results can be compared."""
    x, y, *held = data
    net, widths = build_net(x.shape[1], config), PYRAMID[: config["layers"]]
    start = stack.initialise(
        stack.Architecture(x.shape[1], widths, "", False), [derive_seed(sample.seed, "network", 0)]
    )
    for index, layer in enumerate(net[::2]):
        layer.weight.data, layer.bias.data = (
            start["weight", index][0],
            start["bias", index][0, :, 0],
        )

    def batches(epoch: int) -> object:
        order = torch.from_numpy(training.epoch_order(sample.seed, epoch, len(y)))
        return ((x[rows], y[rows]) for rows in order.split(config["batch_size"]))

    return train_net(net, config, batches, held)


def epoch_flops(sample: Sample, layers: int) -> float:
    weights = [a * b for a, b in itertools.pairwise((len(sample.names), *PYRAMID[:layers], 1))]
    training_rows, held_rows = len(sample.train.returns), len(sample.validation.returns)
    return 2 * (training_rows * (3 * sum(weights) - weights[0]) + held_rows * sum(weights))


def main() -> None:
    sample, features, returns = one_split()
    data, times = tensors(sample), []
    with one_core():
        FAMILY.fit([FAMILY.complete({"epochs": 1})], sample, Workspace(), None)
        indexed_loop(sample, data, FAMILY.complete({"epochs": 1}))
        for repeat, activation in enumerate(("relu", "leaky", "linear")):
            stacked, lone = [], []
            for layers in range(1, 6):
                configs = paper_grid(
                    "network", layers=layers, activation=activation, seeds=1, epochs=1
                )
                stacked.append(
                    timed(FAMILY.fit, configs, sample, Workspace(), None)[0] / len(configs)
                )
                lone.append(timed(indexed_loop, sample, data, {**configs[0], "epochs": 3})[0] / 3)
            config = {**configs[0], "layers": 2 * repeat + 1}
            net, loader = build_net(len(sample.names), config), data_loader(*data[:2], config)
            extra = timed(train_net, net, config, loader, data[2:])[0] - lone[2 * repeat]
            times.append(
                NETS_PER_DEPTH * np.array([sum(stacked), sum(lone), sum(lone) + 5 * extra])
            )
        ours, indexed, loaded = np.transpose(times)
        compare("DataLoader loop", loaded, ours, 20)
        compare("loop over indexed tensors", indexed, ours, 3)
        square = torch.randn(2048, 2048)
        products = (torch.matmul, operations.times_transpose)
        peak = 2 * 2048**3 / min(timed(product, square, square)[0] for product in products * 3)
        reached = (
            NETS_PER_DEPTH * sum(epoch_flops(sample, n) for n in range(1, 6)) / np.median(ours)
        )
        print(
            f"{reached / 1e9:.0f} GFLOP/s, {reached / peak:.0%} of the matmul peak of "
            f"{peak / 1e9:.0f}"
        )
        _to_the_end(sample, data, features, returns)


def _to_the_end(
    sample: Sample, data: list[torch.Tensor], features: np.ndarray, returns: np.ndarray
) -> None:
    """With early stopping, where the stack shrinks as its nets finish."""
    configs = paper_grid("network", layers=2, activation="relu", loss="mse", seeds=1)
    seconds, fit = timed(FAMILY.fit, configs, sample, Workspace(), None)
    epochs = [min(100, note["best_step"] + 5) for note in fit.notes]
    sampled, lone_seconds = (4, 9), 0.0
    for index in sampled:
        spent, net = timed(indexed_loop, sample, data, configs[index])
        lone_seconds += spent
        theirs = r2_percent(net(torch.tensor(features))[:, 0].detach().numpy(), returns)
        print(
            f"R² (%) of configuration {index}: ours "
            f"{r2_percent(fit.predict(features)[index], returns):.4f}, lone {theirs:.4f}"
        )
    scaled = lone_seconds * sum(epochs) / sum(epochs[index] for index in sampled)
    compare(
        f"16 nets to their stop ({sum(epochs):.0f} epochs), indexed loop", [scaled], [seconds], 3
    )
