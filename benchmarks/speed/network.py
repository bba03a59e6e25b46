"""The paper's 2,400 nets (5 depths x 96 configurations x 5 seeds), one epoch each, in float32.
Each repeat samples one activation: per depth, a stack of 32 (a real one holds 160) against one
lone net. The DataLoader is timed on one depth a repeat, and its extra cost added to the others.
Against hyperlens 0.2, both sides run all 2,400 nets for an epoch on 100,000 rows, in turns."""

from dataclasses import replace

import numpy as np
import torch

from benchmarks.common import compare, one_core, one_split, paper_grid, r2_percent, timed, us_split
from benchmarks.speed.earlier import ROOT, python_in, released_tree
from benchmarks.speed.plain import build_net, data_loader, train_net
from hyperlens.common.digests import derive_seed
from hyperlens.models.network import stack, training
from hyperlens.models.protocol import Sample, Workspace
from hyperlens.models.registry import FAMILIES
from hyperlens.spec.hyperparameters import Config

FAMILY, PYRAMID = FAMILIES["network"], (32, 16, 8, 4, 2)
NETS_PER_DEPTH = 480
EPOCH_OF_A_DEPTH = """
import sys
from benchmarks.common import market, one_core, paper_grid, timed
from hyperlens.models.protocol import Workspace, take_sample
from hyperlens.models.registry import FAMILIES
matrix, family = market(470, 276), FAMILIES["network"]
sample = take_sample(matrix, matrix.months[:240], matrix.months[240:264], 0)
configs = paper_grid("network", layers=int(sys.argv[1]), epochs=1)
groups = [[configs[index] for index in group] for group in family.groups(configs)]
with one_core():
    family.fit(configs[:1], sample, Workspace(), None)
    print(sum(timed(family.fit, group, sample, Workspace(), None)[0] for group in groups))
"""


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
    for index, layer in enumerate(each for each in net if isinstance(each, torch.nn.Linear)):
        layer.weight.data = start["weight", index][0]
        if layer.bias is not None:
            layer.bias.data = start["bias", index][0, :, 0]

    def batches(epoch: int) -> object:
        order = torch.from_numpy(training.epoch_order(sample.seed, epoch, len(y)))
        return ((x[rows], y[rows]) for rows in order.split(config["batch_size"]))

    return train_net(net, config, batches, held)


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
        _to_the_end(sample, data, features, returns)
        _against_the_release()
        for split in filter(None, (one_split(firms=700), us_split())):
            _in_bfloat16(*split)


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


def _against_the_release() -> None:
    with released_tree() as released:
        times = [
            [float(python_in(tree, "-c", EPOCH_OF_A_DEPTH, layers)) for tree in (released, ROOT)]
            for layers in range(1, 6)
        ]
    theirs, ours = np.sum(times, axis=0)
    compare("hyperlens 0.2", [theirs], [ours], 2)


def _in_bfloat16(sample: Sample, features: np.ndarray, returns: np.ndarray) -> None:
    """Sixteen nets to their stop in each precision, and in float32 from another seed."""
    r2, speeds = [], []
    for precision, seed in (("float32", 0), ("bf16", 0), ("float32", 1)):
        fixed = {"layers": 2, "activation": "relu", "loss": "mse", "seeds": 1, "epochs": 30}
        configs = paper_grid("network", precision=precision, **fixed)
        seconds, fit = timed(FAMILY.fit, configs, replace(sample, seed=seed), Workspace(), None)
        r2.append(r2_percent(fit.predict(features), returns))
        speeds.append(sum(min(30, note["best_step"] + 5) for note in fit.notes) / seconds)
    print(f"bf16 on {sample.train.features.shape}: {speeds[1] / speeds[0]:.2f}x an epoch")
    for label, gaps in (("bf16", np.abs(r2[1] - r2[0])), ("another seed", np.abs(r2[2] - r2[0]))):
        print(f"{label} moves R² by {np.median(gaps):.4f} points, at most {gaps.max():.4f}")
