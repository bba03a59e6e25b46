"""Configurations to nets and back: a forecast is the mean of `seeds` nets."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch

from hyperlens.arrays import BoolArray, Float32Array, FloatArray
from hyperlens.digests import derive_seed
from hyperlens.models.network import training
from hyperlens.models.network.devices import activation_room, on_device
from hyperlens.models.network.stack import Architecture
from hyperlens.models.protocol import Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Config


def fit_ensembles(
    configs: Sequence[Config],
    widths: tuple[int, ...],
    sample: Sample,
    workspace: Workspace,
    prune: Pruner | None,
) -> Fit:
    shared = configs[0]
    architecture = Architecture(
        len(sample.names), widths, shared["activation"], shared["batch_norm"]
    )
    batch_size = (
        len(sample.train.returns) if shared["batch_size"] == "full" else shared["batch_size"]
    )
    huber = any(config["loss"] == "huber" for config in configs)
    threshold = sample.huber_threshold() if huber else np.inf
    numbers: dict[training.Net, int] = {}  # Three seeds are the first three of five.
    members = [
        [numbers.setdefault(net, len(numbers)) for net in _nets(config, sample.seed, threshold)]
        for config in configs
    ]
    watch = None if prune is None else _watcher(members, prune)
    with _torch_settings(workspace):
        trained = training.train(architecture, list(numbers), batch_size, sample, workspace, watch)

    def predict_members(features: Float32Array) -> list[Float32Array]:
        with _torch_settings(workspace):
            month = on_device(features, workspace)
            outputs = (
                training.predict(architecture, trained.tensors, month, activation_room(workspace))
                .cpu()
                .numpy()
            )
        return [outputs[nets] for nets in members]

    return Fit(
        lambda features: np.stack([own.mean(axis=0) for own in predict_members(features)]),
        [{"best_step": float(trained.best_epoch[nets].mean())} for nets in members],
        predict_members=predict_members,
    )


def _nets(config: Config, seed: int, huber_threshold: float) -> Iterator[training.Net]:
    names = ("learning_rate", "l1", "l2", "dropout", "epochs", "patience")
    for member in range(config["seeds"]):
        yield training.Net(
            seed=derive_seed(seed, "network", member),
            threshold=huber_threshold if config["loss"] == "huber" else np.inf,
            **{name: config[name] for name in names},
        )


def _watcher(members: list[list[int]], prune: Pruner) -> training.Watcher:
    pruned: set[int] = set()

    def watch(epoch: int, best_mse: FloatArray, running: BoolArray) -> BoolArray:
        unwanted = np.ones(len(running), bool)
        for index, nets in enumerate(members):
            if index in pruned or not running[nets].any():
                continue
            if prune(index, epoch, float(best_mse[nets].mean())):
                pruned.add(index)
            else:
                unwanted[nets] = False
        return unwanted

    return watch


@contextmanager
def _torch_settings(workspace: Workspace) -> Iterator[None]:
    torch.set_num_threads(workspace.threads)
    # An l1 penalty drives values into the denormal range, where arithmetic is many times slower.
    torch.set_flush_denormal(True)
    try:
        with torch.inference_mode():
            yield
    finally:
        torch.set_flush_denormal(False)
