"""The fused passes and the collapse of linear nets, against autograd in float64."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch

from hyperlens.common.digests import derive_seed
from hyperlens.models.network import gradients, stack, training
from hyperlens.models.network.activations import CURVES, activate
from hyperlens.models.network.chunks import STRIDE
from hyperlens.models.network.objectives import SQUARED_ERROR, make_examples
from hyperlens.models.network.trainer import Net, Trainer
from hyperlens.models.protocol import Workspace
from hyperlens.models.registry import FAMILIES
from hyperlens.spec.study import read_study
from tests.helpers import ROOT, fit, market, sample_of, study_of

ACTIVATIONS = {
    "relu": torch.relu,
    "leaky": torch.nn.functional.leaky_relu,
    "linear": lambda x: x,
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "softmax": lambda x: torch.softmax(x, 1),
}


def plain_outputs(architecture, tensors, features, *, masks=None, training=False):
    """Shaped (nets, rows). A training pass updates the running moments."""
    outputs = []
    for net in range(len(tensors["bias", 0])):
        own, hidden = {key: tensor[net] for key, tensor in tensors.items()}, features.double()
        for layer in range(len(architecture.widths)):
            hidden = hidden @ own["weight", layer].T
            if architecture.batch_norm:
                kinds = (own[kind, layer][:, 0] for kind in ("mean", "variance", "gain", "bias"))
                hidden = torch.nn.functional.batch_norm(hidden, *kinds, training=training)
            else:
                hidden = hidden + own["bias", layer].T
            hidden = ACTIVATIONS[architecture.activation](hidden)
            hidden = hidden * masks[net][layer].T if masks else hidden
        last = len(architecture.widths)
        outputs.append(hidden @ own["weight", last][0] + own["bias", last][0])
    return torch.stack(outputs)


def torchs_masks(net, architecture, rows):
    """As every release has drawn them: a thousand rows at a time, or all under batch norm."""
    generator = torch.Generator().manual_seed(derive_seed(net.seed, "dropout"))
    chunks = torch.arange(rows).split(rows if architecture.batch_norm else 1000)
    draws = [torch.rand(sum(architecture.widths), len(c), generator=generator) for c in chunks]
    return ((torch.cat(draws, 1) >= net.dropout) / (1 - net.dropout)).split(architecture.widths)


@pytest.mark.parametrize("way", ["fused", "bfloat16", "by layers, as on a GPU"])
@pytest.mark.parametrize("batch_norm", [False, True])
@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_random_stacks_have_autograds_outputs_and_gradients(
    activation, batch_norm, way, monkeypatch
):
    for module in (gradients, training) if way.startswith("by layers") else ():
        monkeypatch.setattr(module, "can_fuse", lambda *_: False)
    # Under batch norm one row has no variance, and the weight of a lone input has no gradient.
    shapes = [(7, 5, 2000), (3, 0, 40) if batch_norm else (1, 0, 1), (0, 3, 772), (30, 40, 65)]
    for seed, shape in enumerate(shapes):
        rng = np.random.default_rng([seed, list(ACTIVATIONS).index(activation)])
        widths = tuple(rng.integers(2, 40, rng.integers(1, 5)).tolist())
        architecture = stack.Architecture(
            sum(shape[:2]), widths, activation, batch_norm, shape[1], way == "bfloat16"
        )
        check_against_autograd(architecture, shape[2], rng, own_targets=seed % 2)


def test_masks_of_a_batch_that_takes_several_parts_are_torchs():
    architecture = stack.Architecture(4, (33, 3), "tanh", False, 2)
    check_against_autograd(architecture, 26_000, np.random.default_rng(0), own_targets=False)


def check_against_autograd(architecture, rows, rng, *, own_targets):
    numeric, dummies = architecture.inputs - architecture.dummies, architecture.dummies
    settings = [(1, 0.0, np.inf), (2, 0.0, 0.5), (3, 0.1, np.inf), (4, 0.1, 0.5), (3, 0.5, np.inf)]
    nets = [Net(seed, 1, 0, 0, dropout, threshold, 1, 1) for seed, dropout, threshold in settings]
    # Dummies need not be one to a row, nor the features all of the panel's columns.
    panel = np.c_[rng.normal(size=(rows, numeric)), rng.random((rows, dummies + 2)) < 0.1]
    features = torch.tensor(panel, dtype=torch.float32)[:, :-2]
    targets = torch.tensor(rng.normal(size=(len(nets), rows) if own_targets else rows)).float()
    start = stack.initialise(architecture, [net.seed for net in nets])
    tensors = {key: tensor + 0.05 for key, tensor in start.items()}
    if architecture.bfloat16:  # So that both sides are on the same side of every kink.
        features = features.bfloat16().float()
        tensors |= {key: t.bfloat16().float() for key, t in tensors.items() if key[1] == 0}
    trainer = Trainer(architecture, nets, tensors, 999)
    batch = torch.tensor(rng.permutation(rows)[: max(rows - 3, 1)])
    trainer.compute_gradients(make_examples(features, targets), batch, SQUARED_ERROR)

    exact = {
        key: t.double().requires_grad_(key[0] in stack.TRAINABLE) for key, t in tensors.items()
    }
    masks = [torchs_masks(net, architecture, len(batch)) for net in nets]
    outputs = plain_outputs(architecture, exact, features[batch], masks=masks, training=True)
    losses = (
        torch.nn.functional.huber_loss(errors, 0 * errors, delta=min(net.threshold, 1e9))
        for errors, net in zip(outputs - targets[..., batch], nets, strict=True)
    )
    (2 * sum(losses)).backward()
    largest = max(exact[key].grad.abs().max() for key in trainer.gradients)
    for key, tensor in exact.items():
        if key not in trainer.gradients:
            np.testing.assert_allclose(trainer.tensors[key], tensor, rtol=1e-4, atol=1e-6)
            continue
        share = 1e-2 if architecture.bfloat16 and key[1] == 0 else 1e-4
        slack = share * tensor.grad.abs().max() + 1e-6 * largest * architecture.batch_norm
        np.testing.assert_allclose(trainer.gradients[key], tensor.grad, atol=slack)
    ours = training.predict(architecture, trainer.tensors, features, 999)
    # Folding the moments in gives weights that bfloat16 has to round.
    slack = 0.05 if architecture.bfloat16 and architecture.batch_norm else 1e-5
    theirs = plain_outputs(architecture, exact, features).detach()
    np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=slack)


@pytest.mark.parametrize("curve", CURVES)
def test_curves_are_torchs_to_a_few_last_bits_however_large_or_small_the_input(curve):
    sizes = np.r_[0, np.geomspace(1e-30, 1e30, 120), np.linspace(0.01, 30, 260)]
    inputs = np.zeros((2, STRIDE), np.float32)
    inputs[0, : 2 * len(sizes) + 1] = *sizes, *-sizes, np.nan
    exact = ACTIVATIONS[curve](torch.tensor(inputs.T).double()).T
    activate(CURVES[curve], inputs.ravel(), 2, STRIDE, np.empty(2 * STRIDE, np.float32))
    np.testing.assert_allclose(inputs, exact, rtol=5e-7, atol=1e-37)


@pytest.mark.slow
def test_they_hold_on_a_processor_without_wide_vectors(tmp_path):
    test = f"{__file__}::test_random_stacks_have_autograds_outputs_and_gradients"
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", test]
    done = subprocess.run(
        command, env=os.environ | generic, cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert "36 passed" in done.stdout, done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "recipe",
    [
        {"activation": "relu"},
        {"activation": "leaky", "batch_norm": True},
        {"activation": "linear"},
        {"activation": "linear", "batch_norm": True},
        {"activation": "softmax", "dropout": 0.1},
        {"activation": "tanh", "batch_norm": True, "dropout": 0.1},
    ],
    ids=str,
)
def test_no_bit_depends_on_the_neighbours_the_threads_or_the_other_rows(recipe):
    sample, features, _ = sample_of(market(firms=100))
    shared = recipe | {"epochs": 3, "batch_size": 900, "seeds": 2}
    family, lone = FAMILIES["network"], fit("network", sample, shared).predict(features)[0]
    configs = [family.complete(shared | own) for own in ({"dropout": 0.5}, {}, {"l1": 0.1})]
    together = family.fit(configs, sample, Workspace(threads=2), None)
    torch.set_num_threads(1)
    np.testing.assert_array_equal(together.predict(features)[1], lone)
    np.testing.assert_array_equal(together.predict(features[5:7])[1], lone[5:7])


@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_bfloat16_moves_forecasts_a_little(activation):
    sample, features, _ = sample_of(market(firms=100))
    full, half = (
        fit(
            "network", sample, {"activation": activation, "epochs": 2, "precision": precision}
        ).predict(features)
        for precision in ("float32", "bf16")
    )
    assert 1e-5 < np.abs(full - half).max() < 0.05 * full.std()


@pytest.mark.parametrize("family", ["network", "volatility", "online"])
def test_study_that_names_no_precision_is_written_and_stored_as_before_there_was_one(family):
    models = {
        "grid": {"family": family},
        "search": {"family": family, "search": {"space": "narrow"}},
    }
    assert "precision" not in str(read_study(study_of(models), FAMILIES).resolved())
