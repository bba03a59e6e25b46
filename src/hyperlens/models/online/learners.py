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
from hyperlens.models.network.devices import activation_room
from hyperlens.models.network.objectives import SQUARED_ERROR, returns_of
from hyperlens.models.network.stack import Tensors
from hyperlens.models.network.trainer import Learning, Net
from hyperlens.models.network.training import Lesson, train
from hyperlens.models.protocol import Rows, Workspace
from hyperlens.spec.hyperparameters import Config


class _Member(NamedTuple):
    net: Net
    smoothing: tuple[float, ...]  # The weight of each past gradient, the newest first.


class _Learner(ABC):
    """Forecasts zero until it has learnt something."""

    def __init__(self, configs: Sequence[Config], seed: int, workspace: Workspace) -> None:
        self.shared, self.seed, self.workspace = configs[0], seed, workspace
        # A threshold of 1 stands for Huber's, which each month sets anew.
        self.stack, self.members = ensemble.distinct(
            (self._member(config, net) for net in ensemble.nets_of(config, seed, 1.0))
            for config in configs
        )
        self.notes: list[dict[str, float]] = [{} for _ in configs]
        self.carried: Tensors = {}  # What the next month starts from.
        self.forecasting: Tensors = {}

    @staticmethod
    @abstractmethod
    def _member(config: Config, net: Net) -> _Member: ...

    @abstractmethod
    def _update(self, month: Rows) -> None: ...

    def learn(self, month: Rows) -> None:
        self.architecture = ensemble.architecture_of(self.shared, month.features.shape[1])
        with ensemble.torch_settings(self.workspace):
            if not self.carried:
                nets = [member.net for member in self.stack]
                self.carried = ensemble.fresh_start(self.architecture, nets, self.workspace)
            self.carried = self._widened(self.carried)
            self._update(month)

    def predict_members(self, features: Float32Array) -> list[Float32Array]:
        outputs = np.zeros((len(self.stack), len(features)), np.float32)
        if self.forecasting:
            made = ensemble.outputs_of(
                self.architecture, self.forecasting, features, self.workspace
            )
            outputs = made.cpu().numpy()
        return [outputs[nets] for nets in self.members]

    def _nets(self, month: Rows) -> list[Net]:
        """With this month's Huber threshold, and dropout masks of its own."""
        threshold = month.huber_threshold()
        return [
            replace(
                net,
                threshold=threshold if net.threshold == 1 else np.inf,
                seed=derive_seed(net.seed, month.months.start) if net.dropout else net.seed,
            )
            for net, _ in self.stack
        ]

    def _widened(self, tensors: Tensors) -> Tensors:
        """A new industry joins with weights of zero."""
        return tensors | {("weight", 0): self._padded(tensors["weight", 0])}

    def _padded(self, tensor: Tensor) -> Tensor:
        return torch.nn.functional.pad(tensor, (0, self.architecture.inputs - tensor.shape[-1]))


class EarlyStopping(_Learner):
    """Algorithm 3. Train on the month before and stop on this one (Algorithm 1); then train on
    this one for as many epochs as that has taken on average."""

    def __init__(self, configs: Sequence[Config], seed: int, workspace: Workspace) -> None:
        super().__init__(configs, seed, workspace)
        self.previous: Rows | None = None
        self.stops, self.epochs = 0, np.zeros(len(self.stack), np.int64)

    @staticmethod
    def _member(config: Config, net: Net) -> _Member:
        return _Member(replace(net, tolerance=config["tolerance"]), ())

    def _update(self, month: Rows) -> None:
        previous, self.previous = self.previous, month
        if previous is None:
            return
        older, newer = (returns_of(rows, self.workspace) for rows in (previous, month))
        older = replace(older, features=self._padded(older.features))
        batch_size, room = self.shared["batch_size"], activation_room(self.workspace)
        seed = derive_seed(self.seed, month.months.start)
        lesson = Lesson(older, newer, batch_size, seed, start_may_win=True)
        stopped = train(self.architecture, self._nets(previous), self.carried, lesson, room)
        self.carried, self.stops = stopped.tensors, self.stops + 1
        self.epochs += stopped.best_epoch
        usual = self.epochs / self.stops
        nets = [
            replace(net, epochs=int(epochs + 0.5))
            for net, epochs in zip(self._nets(month), usual, strict=True)
        ]
        lesson = Lesson(newer, None, batch_size, seed)
        self.forecasting = train(self.architecture, nets, self.carried, lesson, room).tensors
        for note, own in zip(self.notes, self.members, strict=True):
            note["best_step"] = float(usual[own].mean())


class SmoothedDescent(_Learner):
    """Algorithm 2, DTS-SGD: one step a month, along a decaying mean of past months' gradients,
    each as it was taken in its own month."""

    def __init__(self, configs: Sequence[Config], seed: int, workspace: Workspace) -> None:
        super().__init__(configs, seed, workspace)
        memory = max(len(member.smoothing) for member in self.stack)
        weights = [np.pad(m.smoothing, (0, memory - len(m.smoothing))) for m in self.stack]
        self.weights = torch.tensor(np.array(weights, np.float32).T, device=workspace.device)
        self.past: deque[Tensors] = deque(maxlen=memory)

    @staticmethod
    def _member(config: Config, net: Net) -> _Member:
        weights = config["decay"] ** np.arange(config["memory"])
        return _Member(replace(net, epochs=1, patience=1), tuple(weights / weights.sum()))

    def _update(self, month: Rows) -> None:
        room = activation_room(self.workspace)
        stack = Learning(self.architecture, self._nets(month), self.carried, room)
        rows = torch.arange(len(month.returns), device=stack.device)
        stack.differentiate(returns_of(month, self.workspace), rows, SQUARED_ERROR)
        self.past.appendleft(stack.gradients)
        for weights, gradients in zip(self.weights, self.past, strict=False):
            for key, gradient in self._widened(gradients).items():
                stack.tensors[key].addcmul_(gradient, stack.rate * weights.view(-1, 1, 1), value=-1)
        self.carried = self.forecasting = stack.tensors
