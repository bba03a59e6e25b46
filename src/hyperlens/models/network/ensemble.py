"""Configurations to nets and back: a forecast is the mean of `seeds` nets."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from hyperlens.common.arrays import BoolArray, Float32Array, FloatArray, IntArray
from hyperlens.common.digests import derive_seed
from hyperlens.models.network import LAYERS, training
from hyperlens.models.network.devices import activation_room, on_device
from hyperlens.models.network.objectives import Examples, returns_of
from hyperlens.models.network.stack import Architecture, Tensors, initialise, take
from hyperlens.models.network.trainer import Net
from hyperlens.models.protocol import Fit, Predictor, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Config

_Member = TypeVar("_Member", bound=Hashable)


def architecture_of(config: Config, inputs: int) -> Architecture:
    widths = LAYERS.widths(config["layers"])
    return Architecture(inputs, widths, config["activation"], config["batch_norm"])


def nets_of(config: Config, seed: int, huber_threshold: float) -> Iterator[Net]:
    names = ("learning_rate", "l1", "l2", "dropout", "epochs", "patience")
    for member in range(config["seeds"]):
        yield Net(
            seed=derive_seed(seed, "network", member),
            threshold=huber_threshold if config["loss"] == "huber" else np.inf,
            **{name: config[name] for name in names},
        )


def distinct(ensembles: Iterable[Iterable[_Member]]) -> tuple[list[_Member], list[list[int]]]:
    """Each net once, and each ensemble's places among them: three seeds are the first of five."""
    numbers: dict[_Member, int] = {}
    members = [[numbers.setdefault(net, len(numbers)) for net in nets] for nets in ensembles]
    return list(numbers), members


def fresh_start(architecture: Architecture, nets: Sequence[Net], workspace: Workspace) -> Tensors:
    start = initialise(architecture, [net.seed for net in nets])
    return {key: tensor.to(workspace.device) for key, tensor in start.items()}


def outputs_of(
    architecture: Architecture, tensors: Tensors, features: Float32Array, workspace: Workspace
) -> Tensor:
    with torch_settings(workspace):
        inputs = on_device(features, workspace)
        return training.predict(architecture, tensors, inputs, activation_room(workspace))


def averaged(members: Callable[[Float32Array], Sequence[Float32Array]]) -> Predictor:
    return lambda features: np.stack([own.mean(axis=0) for own in members(features)])


@dataclass(frozen=True)
class Ensembles:
    """The trained nets of a group of configurations."""

    architecture: Architecture
    nets: list[Net]
    members: list[list[int]]
    trained: training.Trained
    lesson: training.Lesson
    sample: Sample
    workspace: Workspace

    def outputs(self, features: Float32Array) -> Tensor:
        return outputs_of(self.architecture, self.trained.tensors, features, self.workspace)

    def predict_members(self, features: Float32Array) -> list[Float32Array]:
        outputs = self.outputs(features).cpu().numpy()
        return [outputs[nets] for nets in self.members]

    def resample(
        self, config: int, multipliers: FloatArray, cluster_of_row: IntArray, steps: int
    ) -> Predictor:
        """The k-step wild bootstrap. Every draw of every member trains in one stack."""
        own, draws, workspace = self.members[config], len(multipliers), self.workspace
        with torch_settings(workspace):
            fitted = self.outputs(self.sample.train.features)[own].mean(0)
            residuals = on_device(self.sample.train.returns, workspace) - fitted
            by_net = on_device(np.repeat(multipliers, len(own), axis=0), workspace)
            clusters = torch.from_numpy(cluster_of_row).to(workspace.device)

            def targets(rows: Tensor) -> Tensor:
                drawn = by_net.index_select(1, clusters[rows])
                return drawn.mul_(residuals[rows]).add_(fitted[rows])

            lesson = training.Lesson(
                Examples(self.lesson.examples.features, targets),
                None,
                self.lesson.batch_size,
                derive_seed(self.sample.seed, "replicas"),
            )
            replicas = training.train(
                self.architecture,
                [replace(self.nets[net], epochs=steps) for net in own] * draws,
                take(self.trained.tensors, torch.tensor(own * draws)),
                lesson,
                activation_room(workspace),
            )

        def predict(features: Float32Array) -> Float32Array:
            outputs = outputs_of(self.architecture, replicas.tensors, features, workspace)
            return np.asarray(outputs.cpu().numpy().reshape(draws, len(own), -1).mean(axis=1))

        return predict

    def as_fit(self) -> Fit:
        return Fit(
            averaged(self.predict_members),
            [{"best_step": float(self.trained.best_epoch[nets].mean())} for nets in self.members],
            predict_members=self.predict_members,
            resample=self.resample,
        )


def fit_ensembles(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Ensembles:
    architecture = architecture_of(configs[0], len(sample.names))
    huber = any(config["loss"] == "huber" for config in configs)
    threshold = sample.train.huber_threshold() if huber else np.inf
    nets, members = distinct(nets_of(config, sample.seed, threshold) for config in configs)
    watch = None if prune is None else _watcher(members, prune)
    with torch_settings(workspace):
        lesson = training.Lesson(
            returns_of(sample.train, workspace),
            returns_of(sample.validation, workspace),
            configs[0]["batch_size"],
            sample.seed,
        )
        start, room = fresh_start(architecture, nets, workspace), activation_room(workspace)
        trained = training.train(architecture, nets, start, lesson, room, watch)
    return Ensembles(architecture, nets, members, trained, lesson, sample, workspace)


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
def torch_settings(workspace: Workspace) -> Iterator[None]:
    if torch.is_inference_mode_enabled():  # Nested: the outer one restores the settings.
        yield
        return
    torch.set_num_threads(workspace.threads)
    # An l1 penalty drives values into the denormal range, where arithmetic is many times slower.
    torch.set_flush_denormal(True)
    try:
        with torch.inference_mode():
            yield
    finally:
        torch.set_flush_denormal(False)
