import numpy as np
import pytest
import torch

from hyperlens.models.network import objectives
from hyperlens.panel.simulate import simulate
from hyperlens.spec.schema import Simulate
from tests.helpers import fit, market, sample_of

NET = {"layers": 1, "learning_rate": 0.01, "batch_size": 1000, "l1": 0.0001}


def test_gaussian_loss_and_its_slope_equal_torchs():
    torch.manual_seed(0)
    outputs, errors = (torch.randn(50) - 4).requires_grad_(), 0.1 * torch.randn(50)
    theirs = torch.nn.functional.gaussian_nll_loss(
        torch.zeros(50), errors, torch.nn.functional.softplus(outputs), reduction="none"
    )
    theirs.sum().backward()
    loss, half_gradient = objectives.GAUSSIAN
    torch.testing.assert_close(
        loss(outputs.detach(), errors**2).float(), theirs, atol=1e-4, rtol=1e-4
    )
    gradient = 2 * half_gradient(outputs.detach().clone(), errors**2, None)
    torch.testing.assert_close(gradient, outputs.grad, atol=1e-4, rtol=1e-4)


def test_its_mean_is_the_networks_and_its_variance_the_mean_of_its_seeds():
    sample, features, _ = sample_of(market())
    configs = [NET | {"epochs": 3, "seeds": seeds} for seeds in (1, 2)]
    ours = fit("volatility", sample, *configs)
    np.testing.assert_array_equal(
        ours.predict(features), fit("network", sample, *configs).predict(features)
    )
    first, both = ours.predict_variance(features)
    assert (2 * both - first > 0).all()
    assert np.abs(both - first).max() > 1e-4


@pytest.mark.slow
def test_it_recovers_the_markets_true_volatility():
    frame = simulate(Simulate(kind="market", firms=400, months=150, characteristics=5), 1)
    sample, features, _ = sample_of(frame, validation=24)
    volatility = np.sqrt(
        fit("volatility", sample, NET | {"seeds": 3}).predict_variance(features)[0]
    )
    truth = frame["true_volatility"].to_numpy()[-len(features) :]
    assert np.corrcoef(volatility, truth)[0, 1] > 0.9
    assert np.mean(volatility / truth) == pytest.approx(1, abs=0.15)
