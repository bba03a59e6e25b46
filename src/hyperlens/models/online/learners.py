"""The two ways to carry a stack of nets from month to month. Algorithm numbers are Wong's."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hyperlens.common.arrays import Float32Array
from hyperlens.common.digests import derive_seed
from hyperlens.models.network import ensemble
from hyperlens.models.network.devices import activation_budget
from hyperlens.models.network.objectives import SQUARED_ERROR, return_examples
from hyperlens.models.network.stack import Tensors
from hyperlens.models.network.trainer import Net, Trainer
from hyperlens.models.network.training import TrainingData, train
from hyperlens.models.protocol import Rows, Sample, Workspace
from hyperlens.spec.hyperparameters import Config


class _Member(NamedTuple):
    """One net of the stack, with its gradient smoothing."""

    net: Net
    smoothing: tuple[float, ...]  # The weight of each past gradient, the newest first.


class _Learner(ABC):
    """A stack of nets that is updated month by month.

    It forecasts zero until it has learnt something.
    """

    def __init__(self, configs: Sequence[Config], sample: Sample, workspace: Workspace) -> None:
        self.config, self.seed, self.workspace = configs[0], sample.seed, workspace
        # A threshold of 1 stands for Huber's, which each month sets anew.
        self.stack, self.members = ensemble.unique_nets(
            (self._member(config, net) for net in ensemble.nets_of(config, self.seed, 1.0))
            for config in configs
        )
        self.notes: list[dict[str, float]] = [{} for _ in configs]
        self.warm_start: Tensors = {}  # What the next month starts from.
        self.forecast_tensors: Tensors = {}

    @staticmethod
    @abstractmethod
    def _member(config: Config, net: Net) -> _Member: ...

    @abstractmethod
    def _update(self, month: Rows) -> None: ...

    def learn(self, month: Rows) -> None:
        """Update the nets with one month's features and returns."""
        self.architecture = ensemble.architecture_of(self.config, month.features.shape[1])
        with ensemble.torch_settings(self.workspace):
            if not self.warm_start:
                nets = [member.net for member in self.stack]
                self.warm_start = ensemble.initialise_nets(self.architecture, nets, self.workspace)
            self.warm_start = self._pad_first_layer(self.warm_start)
            self._update(month)

    def predict_members(self, features: Float32Array) -> list[Float32Array]:
        """Per configuration, its members' forecasts, shaped (seeds, rows)."""
        outputs = np.zeros((len(self.stack), len(features)), np.float32)
        if self.forecast_tensors:
            tensor = ensemble.predict_nets(
                self.architecture, self.forecast_tensors, features, self.workspace
            )
            outputs = tensor.cpu().numpy()
        return [outputs[nets] for nets in self.members]

    def _nets(self, month: Rows) -> list[Net]:
        """The nets with this month's Huber threshold, and seeds for this month's dropout masks."""
        threshold = month.huber_threshold()
        return [
            replace(
                net,
                threshold=threshold if net.threshold == 1 else np.inf,
                seed=derive_seed(net.seed, month.months.start) if net.dropout else net.seed,
            )
            for net, _ in self.stack
        ]

    def _pad_first_layer(self, tensors: Tensors) -> Tensors:
        """The tensors with the first layer widened: a new industry joins with weights of zero."""
        return tensors | {("weight", 0): self._pad_inputs(tensors["weight", 0])}

    def _pad_inputs(self, tensor: Tensor) -> Tensor:
        return torch.nn.functional.pad(tensor, (0, self.architecture.inputs - tensor.shape[-1]))


class EarlyStopping(_Learner):
    """Online early stopping (Algorithm 3).

    Train on the month before and stop on this one (Algorithm 1); then train on this one for as many
    epochs as that has taken on average. With labels of several months, the month to train on is as
    far back as it takes for them not to overlap.
    """

    def __init__(self, configs: Sequence[Config], sample: Sample, workspace: Workspace) -> None:
        super().__init__(configs, sample, workspace)
        self.months: deque[Rows] = deque(maxlen=sample.training.horizon + 1)
        self.stop_count, self.total_epochs = 0, np.zeros(len(self.stack), np.int64)

    @staticmethod
    def _member(config: Config, net: Net) -> _Member:
        return _Member(replace(net, tolerance=config["tolerance"]), ())

    def _update(self, month: Rows) -> None:
        self.months.append(month)
        if len(self.months) != self.months.maxlen:
            return
        previous = self.months[0]
        older, newer = (return_examples(rows, self.workspace) for rows in (previous, month))
        older = replace(older, features=self._pad_inputs(older.features))
        batch_size, memory_budget = self.config["batch_size"], activation_budget(self.workspace)
        seed = derive_seed(self.seed, month.months.start)
        data = TrainingData(older, newer, batch_size, seed, validate_first=True)
        result = train(
            self.architecture, self._nets(previous), self.warm_start, data, memory_budget
        )
        self.warm_start, self.stop_count = result.tensors, self.stop_count + 1
        self.total_epochs += result.best_epoch
        mean_epochs = self.total_epochs / self.stop_count
        nets = [
            replace(net, epochs=int(epochs + 0.5))
            for net, epochs in zip(self._nets(month), mean_epochs, strict=True)
        ]
        data = TrainingData(newer, None, batch_size, seed)
        self.forecast_tensors = train(
            self.architecture, nets, self.warm_start, data, memory_budget
        ).tensors
        for note, members in zip(self.notes, self.members, strict=True):
            note["best_step"] = float(mean_epochs[members].mean())


class SmoothedDescent(_Learner):
    """Gradient descent smoothed over time: DTS-SGD (Algorithm 2).

    One step a month, along a decaying mean of past months' gradients, each as it was taken in its
    own month.
    """

    def __init__(self, configs: Sequence[Config], sample: Sample, workspace: Workspace) -> None:
        super().__init__(configs, sample, workspace)
        memory = max(len(member.smoothing) for member in self.stack)
        weights = [np.pad(m.smoothing, (0, memory - len(m.smoothing))) for m in self.stack]
        self.smoothing_weights = torch.tensor(
            np.array(weights, np.float32).T, device=workspace.device
        )
        self.past_gradients: deque[Tensors] = deque(maxlen=memory)

    @staticmethod
    def _member(config: Config, net: Net) -> _Member:
        weights = config["decay"] ** np.arange(config["memory"])
        return _Member(replace(net, epochs=1, patience=1), tuple(weights / weights.sum()))

    def _update(self, month: Rows) -> None:
        memory_budget = activation_budget(self.workspace)
        trainer = Trainer(self.architecture, self._nets(month), self.warm_start, memory_budget)
        examples = return_examples(month, self.workspace)
        rows = torch.arange(len(month.returns), device=examples.features.device)
        trainer.compute_gradients(examples, rows, SQUARED_ERROR)
        self.past_gradients.appendleft(trainer.gradients)
        for weights, gradients in zip(self.smoothing_weights, self.past_gradients, strict=False):
            for key, gradient in self._pad_first_layer(gradients).items():
                trainer.tensors[key].addcmul_(
                    gradient, trainer.learning_rate * weights.view(-1, 1, 1), value=-1
                )
        self.warm_start = self.forecast_tensors = trainer.tensors
