"""A network as it is usually trained: torch.nn, Adam, early stopping, one net at a time."""

import copy
import itertools
from collections.abc import Callable, Iterable, Sequence

import torch
from torch import Tensor, nn

from hyperlens.spec.hyperparameters import Config

Batches = Callable[[int], Iterable[Sequence[Tensor]]]
_ACTIVATIONS = {"relu": nn.ReLU, "leaky": nn.LeakyReLU, "linear": nn.Identity, "tanh": nn.Tanh}


def build_net(inputs: int, config: Config) -> nn.Sequential:
    sizes, net = (inputs, *(32, 16, 8, 4, 2)[: config["layers"]]), nn.Sequential()
    for below, neurons in itertools.pairwise(sizes):
        net.append(nn.Linear(below, neurons, bias=not config["batch_norm"]))
        if config["batch_norm"]:
            net.append(nn.BatchNorm1d(neurons))
        net.append(_ACTIVATIONS[config["activation"]]())
        if config["dropout"]:
            net.append(nn.Dropout(config["dropout"]))
    return net.append(nn.Linear(sizes[-1], 1))


def data_loader(x: Tensor, y: Tensor, config: Config) -> Batches:
    loader = torch.utils.data.DataLoader(
        torch.utils.data.TensorDataset(x, y), config["batch_size"], shuffle=True
    )
    return lambda epoch: loader


def train_net(
    net: nn.Sequential, config: Config, batches: Batches, held: Sequence[Tensor]
) -> nn.Module:
    weights = [layer.weight for layer in net if isinstance(layer, nn.Linear)]
    optimiser = torch.optim.Adam(net.parameters(), config["learning_rate"])
    lowest, best, best_epoch = float("inf"), net, 0
    for epoch in range(1, config["epochs"] + 1):
        net.train()
        for x, y in batches(epoch):
            penalty = config["l1"] * sum(weight.abs().sum() for weight in weights)
            optimiser.zero_grad()
            (nn.functional.mse_loss(net(x)[:, 0], y) + penalty).backward()
            optimiser.step()
        with torch.no_grad():
            mse = nn.functional.mse_loss(net.eval()(held[0])[:, 0], held[1]).item()
        if mse < lowest:
            lowest, best, best_epoch = mse, copy.deepcopy(net), epoch
        if epoch - best_epoch >= config["patience"]:
            break
    return best
