"""The fused passes and the collapse of linear nets, against autograd in float64."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch

from hyperlens.models.network import gradients, stack, training
from hyperlens.models.network.objectives import SQUARED_ERROR, make_examples
from hyperlens.models.network.trainer import Net, Trainer
from hyperlens.models.protocol import Workspace
from hyperlens.models.registry import FAMILIES
from hyperlens.spec.study import read_study
from tests.helpers import ROOT, fit, market, sample_of, study_of

SLOPES = {"relu": 0.0, "leaky": 0.01, "linear": 1.0}


def plain_outputs(architecture, tensors, features):
    hidden = features.double().T
    for layer in range(len(architecture.widths) + 1):
        hidden = tensors["weight", layer] @ hidden + tensors["bias", layer]
        if layer < len(architecture.widths):
            hidden = torch.nn.functional.leaky_relu(hidden, SLOPES[architecture.activation])
    return hidden[:, 0]


@pytest.mark.parametrize("way", ["fused", "bfloat16", "by layers, as on a GPU"])
@pytest.mark.parametrize("seed", range(9))
def test_random_stacks_have_autograds_outputs_and_gradients(seed, way, monkeypatch):
    bfloat16 = way == "bfloat16"
    for module in (gradients, training) if way.startswith("by layers") else ():
        monkeypatch.setattr(module, "can_fuse", lambda *_: False)
    rng, activation = np.random.default_rng(seed), list(SLOPES)[seed % 3]
    numeric, dummies, rows = [(7, 5, 2000), (1, 0, 1), (0, 3, 769), (30, 40, 65)][seed % 4]
    widths = tuple(rng.integers(1, 40, rng.integers(1, 5)).tolist())
    architecture = stack.Architecture(
        numeric + dummies, widths, activation, False, dummies, bfloat16
    )
    # Dummies need not be one to a row, nor the features all of the panel's columns.
    panel = np.c_[rng.normal(size=(rows, numeric)), rng.random((rows, dummies + 2)) < 0.1]
    features = torch.tensor(panel, dtype=torch.float32)[:, :-2]
    targets = torch.tensor(rng.normal(size=(3, rows) if seed % 2 else rows), dtype=torch.float32)
    tensors = {key: t + 0.05 for key, t in stack.initialise(architecture, [1, 2, 3]).items()}
    if bfloat16:  # So that both sides are on the same side of every kink.
        features = features.bfloat16().float()
        tensors |= {key: t.bfloat16().float() for key, t in tensors.items() if key[1] == 0}
    thresholds = [np.inf, 0.5, np.inf]
    trainer = Trainer(architecture, [Net(0, 1, 0, 0, 0, t, 1, 1) for t in thresholds], tensors, 999)
    batch = torch.tensor(rng.permutation(rows)[: max(rows - 3, 1)])
    trainer.compute_gradients(make_examples(features, targets), batch, SQUARED_ERROR)

    exact = {key: t.double().requires_grad_() for key, t in tensors.items()}
    outputs = plain_outputs(architecture, exact, features)
    ours = training.predict(architecture, tensors, features, 999)
    np.testing.assert_allclose(ours, outputs.detach(), rtol=1e-4, atol=1e-5)
    for errors, threshold in zip((outputs - targets)[:, batch], thresholds, strict=True):
        loss = torch.nn.functional.huber_loss(errors, 0 * errors, delta=min(threshold, 1e9))
        (2 * loss).backward(retain_graph=True)
    for key, gradient in trainer.gradients.items():
        share = 1e-2 if bfloat16 and key[1] == 0 else 1e-4
        np.testing.assert_allclose(
            gradient, exact[key].grad, atol=share * exact[key].grad.abs().max()
        )


@pytest.mark.slow
def test_they_hold_on_a_processor_without_wide_vectors(tmp_path):
    test = f"{__file__}::test_random_stacks_have_autograds_outputs_and_gradients"
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", test]
    done = subprocess.run(
        command, env=os.environ | generic, cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert "27 passed" in done.stdout, done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("activation", ["relu", "leaky"])
def test_no_bit_depends_on_the_neighbours_the_threads_or_the_other_rows(activation):
    sample, features, _ = sample_of(market(firms=100))
    shared = {"activation": activation, "epochs": 3, "batch_size": 900, "seeds": 2}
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
