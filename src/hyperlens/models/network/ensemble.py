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
from hyperlens.models.network import training
from hyperlens.models.network.devices import activation_budget, feature_rows, on_device
from hyperlens.models.network.objectives import Examples, return_examples
from hyperlens.models.network.shapes import LAYERS
from hyperlens.models.network.stack import Architecture, Tensors, initialise, select_nets
from hyperlens.models.network.trainer import Net
from hyperlens.models.protocol import Fit, Predictor, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Config

_Member = TypeVar("_Member", bound=Hashable)


def architecture_of(config: Config, inputs: int, dummies: int = 0) -> Architecture:
    """A configuration's architecture for this number of features."""
    widths = LAYERS.widths(config["layers"])
    return Architecture(
        inputs,
        widths,
        config["activation"],
        config["batch_norm"],
        dummies,
        config.get("precision") == "bf16",
    )


def nets_of(config: Config, seed: int, huber_threshold: float) -> Iterator[Net]:
    """A configuration's nets, one for each of its seeds."""
    names = ("learning_rate", "l1", "l2", "dropout", "epochs", "patience")
    for member in range(config["seeds"]):
        yield Net(
            seed=derive_seed(seed, "network", member),
            threshold=huber_threshold if config["loss"] == "huber" else np.inf,
            **{name: config[name] for name in names},
        )


def unique_nets(ensembles: Iterable[Iterable[_Member]]) -> tuple[list[_Member], list[list[int]]]:
    """Each net once, and each ensemble's places among them: three seeds are the first of five."""
    indices: dict[_Member, int] = {}
    members = [[indices.setdefault(net, len(indices)) for net in nets] for nets in ensembles]
    return list(indices), members


def initialise_nets(
    architecture: Architecture, nets: Sequence[Net], workspace: Workspace
) -> Tensors:
    """The nets' initial tensors, on the workspace's device."""
    initial_weights = initialise(architecture, [net.seed for net in nets])
    return {key: tensor.to(workspace.device) for key, tensor in initial_weights.items()}


def predict_nets(
    architecture: Architecture, tensors: Tensors, features: Float32Array, workspace: Workspace
) -> Tensor:
    """The nets' outputs, shaped (nets, rows), computed on the workspace's device."""
    with torch_settings(workspace):
        inputs = feature_rows(features, workspace)
        return training.predict(architecture, tensors, inputs, activation_budget(workspace))


def average_members(members: Callable[[Float32Array], Sequence[Float32Array]]) -> Predictor:
    """A predictor that averages the forecasts of each configuration's members."""
    return lambda features: np.stack([forecasts.mean(axis=0) for forecasts in members(features)])


@dataclass(frozen=True)
class Ensembles:
    """The trained nets of a group of configurations."""

    architecture: Architecture
    nets: list[Net]
    members: list[list[int]]
    result: training.TrainingResult
    training_data: training.TrainingData
    sample: Sample
    workspace: Workspace

    def outputs(self, features: Float32Array) -> Tensor:
        """Every net's outputs, shaped (nets, rows)."""
        return predict_nets(self.architecture, self.result.tensors, features, self.workspace)

    def predict_members(self, features: Float32Array) -> list[Float32Array]:
        """Per configuration, its members' forecasts, shaped (seeds, rows)."""
        outputs = self.outputs(features).cpu().numpy()
        return [outputs[nets] for nets in self.members]

    def resample(
        self, config: int, multipliers: FloatArray, cluster_of_row: IntArray, steps: int
    ) -> Predictor:
        """A predictor of one configuration's forecasts in each draw of the k-step wild bootstrap.

        Every draw of every member trains in one stack.
        """
        members, draws, workspace = self.members[config], len(multipliers), self.workspace
        with torch_settings(workspace):
            forecasts = self.outputs(self.sample.train.features)[members].mean(0)
            residuals = on_device(self.sample.train.returns, workspace) - forecasts
            net_multipliers = on_device(np.repeat(multipliers, len(members), axis=0), workspace)
            clusters = torch.from_numpy(cluster_of_row).to(workspace.device)

            def targets(rows: Tensor) -> Tensor:
                row_multipliers = net_multipliers.index_select(1, clusters[rows])
                return row_multipliers.mul_(residuals[rows]).add_(forecasts[rows])

            data = training.TrainingData(
                Examples(self.training_data.train.features, targets),
                None,
                self.training_data.batch_size,
                derive_seed(self.sample.seed, "replicas"),
            )
            replicas = training.train(
                self.architecture,
                [replace(self.nets[net], epochs=steps) for net in members] * draws,
                select_nets(self.result.tensors, torch.tensor(members * draws)),
                data,
                activation_budget(workspace),
            )

        def predict(features: Float32Array) -> Float32Array:
            outputs = predict_nets(self.architecture, replicas.tensors, features, workspace)
            return np.asarray(outputs.cpu().numpy().reshape(draws, len(members), -1).mean(axis=1))

        return predict

    def as_fit(self) -> Fit:
        """The ensembles as the `Fit` that a family returns."""
        return Fit(
            average_members(self.predict_members),
            [{"best_step": float(self.result.best_epoch[nets].mean())} for nets in self.members],
            predict_members=self.predict_members,
            resample=self.resample,
        )


def fit_ensembles(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Ensembles:
    """Train as one stack the nets of configurations that share a shape and a batch size."""
    architecture = architecture_of(configs[0], len(sample.names), sample.dummies)
    uses_huber = any(config["loss"] == "huber" for config in configs)
    threshold = sample.train.huber_threshold() if uses_huber else np.inf
    nets, members = unique_nets(nets_of(config, sample.seed, threshold) for config in configs)
    on_epoch = None if prune is None else _pruning_callback(members, prune)
    with torch_settings(workspace):
        data = training.TrainingData(
            return_examples(sample.train, workspace),
            return_examples(sample.validation, workspace),
            configs[0]["batch_size"],
            sample.seed,
        )
        initial_weights = initialise_nets(architecture, nets, workspace)
        memory_budget = activation_budget(workspace)
        result = training.train(architecture, nets, initial_weights, data, memory_budget, on_epoch)
    return Ensembles(architecture, nets, members, result, data, sample, workspace)


def _pruning_callback(members: list[list[int]], prune: Pruner) -> training.EpochCallback:
    """An epoch callback that stops a net once no running configuration needs it."""
    pruned: set[int] = set()

    def on_epoch(epoch: int, best_mse: FloatArray, running: BoolArray) -> BoolArray:
        should_stop = np.ones(len(running), bool)
        for index, nets in enumerate(members):
            if index in pruned or not running[nets].any():
                continue
            if prune(index, epoch, float(best_mse[nets].mean())):
                pruned.add(index)
            else:
                should_stop[nets] = False
        return should_stop

    return on_epoch


@contextmanager
def torch_settings(workspace: Workspace) -> Iterator[None]:
    """Run torch in inference mode, on the workspace's threads, with denormals flushed to zero."""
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
