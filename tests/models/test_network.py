import copy

import numpy as np
import pytest
import torch
from torch import nn

from hyperlens.models.network import objectives, operations, stack, training
from hyperlens.models.network.trainer import Net
from hyperlens.models.protocol import Workspace
from tests.helpers import fit, market, sample_of

ACTIVATIONS = {
    "relu": nn.ReLU,
    "leaky": nn.LeakyReLU,
    "linear": nn.Identity,
    "sigmoid": nn.Sigmoid,
    "tanh": nn.Tanh,
    "softmax": lambda: nn.Softmax(1),
}


@pytest.fixture(scope="module")
def data():
    return sample_of(market(firms=100, signal=5))


def lone_net(architecture, seed):
    start, layers = stack.initialise(architecture, [seed]), []
    for layer in range(len(architecture.widths) + 1):
        weight, hidden = start["weight", layer][0], layer < len(architecture.widths)
        normed = hidden and architecture.batch_norm
        layers.append(nn.Linear(*reversed(weight.shape), bias=not normed))
        layers[-1].weight.data = weight
        if normed:
            layers.append(nn.BatchNorm1d(len(weight)))
        else:
            layers[-1].bias.data.zero_()
        if hidden:
            layers.append(ACTIVATIONS[architecture.activation]())
    return nn.Sequential(*layers)


def train_alone(architecture, net, batch_size, sample):
    """The textbook loop. Twice torch's Huber loss is the paper's."""
    model = lone_net(architecture, net.seed)
    weights = [layer.weight for layer in model if isinstance(layer, nn.Linear)]
    optimiser = torch.optim.Adam(model.parameters(), net.learning_rate)
    x, y, held_x, held_y = (
        torch.tensor(a, dtype=torch.float32)
        for rows in (sample.train, sample.validation)
        for a in (rows.features, rows.returns)
    )
    lowest, best, best_epoch = np.inf, None, 0
    for epoch in range(1, net.epochs + 1):
        model.train()
        for batch in torch.tensor(training.epoch_order(sample.seed, epoch, len(y))).split(
            batch_size
        ):
            loss = 2 * nn.functional.huber_loss(
                model(x[batch])[:, 0], y[batch], delta=min(net.threshold, 1e9)
            )
            loss += sum(net.l1 * w.abs().sum() + net.l2 * w.square().sum() for w in weights)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        mse = nn.functional.mse_loss(model.eval()(held_x)[:, 0], held_y).item()
        if mse < lowest:
            lowest, best, best_epoch = mse, copy.deepcopy(model), epoch
        if epoch - best_epoch >= net.patience:
            break
    return best, best_epoch


@pytest.mark.slow
@pytest.mark.parametrize(
    ("activation", "batch_norm"),
    [*((a, False) for a in ACTIVATIONS), ("tanh", True), ("relu", True)],
)
def test_stacked_net_follows_a_lone_torch_net_from_the_same_start(data, activation, batch_norm):
    sample, features, _ = data
    architecture = stack.Architecture(len(sample.names), (32, 16), activation, batch_norm)
    nets = [
        Net(1, 0.02, 0.0, 0.0, 0.0, np.inf, epochs=8, patience=1),
        Net(2, 0.001, 0.0001, 0.01, 0.0, 0.2, epochs=5, patience=5),
        Net(3, 0.003, 0.0, 0.0, 0.0, np.inf, epochs=2, patience=5),
    ]
    both = (
        objectives.return_examples(rows, Workspace()) for rows in (sample.train, sample.validation)
    )
    start, training_data = (
        stack.initialise(architecture, [1, 2, 3]),
        training.TrainingData(*both, 1700, sample.seed),
    )
    result = training.train(architecture, nets, start, training_data, 64_000)
    ours = training.predict(architecture, result.tensors, torch.tensor(features), 64_000)
    for index, net in enumerate(nets):
        model, best_epoch = train_alone(architecture, net, 1700, sample)
        assert result.best_epoch[index] == best_epoch
        np.testing.assert_allclose(
            ours[index], model(torch.tensor(features))[:, 0].detach(), atol=5e-5
        )


def test_gradients_under_dropout_equal_autograds():
    torch.manual_seed(0)
    architecture = stack.Architecture(5, (6, 4), "tanh", False)
    tensors, x = stack.initialise(architecture, [0]), torch.randn(50, 5)
    masks = [2.0 * (torch.rand(1, units, 50) > 0.5) for units in (6, 4)]
    gradients, cache = (
        {k: torch.zeros_like(t) for k, t in tensors.items()},
        stack.ForwardCache(masks, [], [], []),
    )
    outputs = stack.forward(architecture, tensors, x, cache)
    stack.backward(architecture, tensors, x.T.contiguous(), cache, outputs, gradients)
    model = lone_net(architecture, 0)
    hidden = model[2:4](model[:2](x) * masks[0][0].T) * masks[1][0].T
    (model[4](hidden).square().sum() / 2).backward()
    for layer in range(3):
        torch.testing.assert_close(gradients["weight", layer][0], model[2 * layer].weight.grad)


def test_forecast_is_the_mean_of_its_seeds_and_fewer_seeds_are_the_first(data):
    sample, features, _ = data
    fitted = fit("network", sample, {"seeds": 3, "epochs": 1}, {"seeds": 1, "epochs": 1})
    three, one = fitted.predict_members(features)
    np.testing.assert_array_equal(three[:1], one)
    np.testing.assert_allclose(fitted.predict(features)[0], three.mean(axis=0))
    assert np.abs(three[0] - three[1]).max() > 0.01


def test_exploding_net_leaves_its_neighbours_alone(data):
    sample, features, _ = data
    calm = {"epochs": 3, "batch_size": 500}
    both = fit("network", sample, calm | {"learning_rate": 1e30}, calm).predict(features)
    assert np.isnan(both[0]).all()
    np.testing.assert_allclose(
        both[1], fit("network", sample, calm).predict(features)[0], atol=1e-6
    )


def test_fast_matrix_product_equals_torchs():
    left, right = torch.randn(64, 33), torch.randn(100, 33)
    torch.testing.assert_close(operations.times_transpose(left, right), left @ right.T)
