"""Device code is tested on torch's meta device, and on a GPU if there is one."""

import numpy as np
import polars as pl
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from hyperlens.models.network import devices, objectives, operations, stack, training
from hyperlens.models.network.trainer import Net, Trainer
from hyperlens.models.protocol import Workspace, take_sample
from tests.helpers import fit, market, panel_of, sample_of


class OneDevice(TorchDispatchMode):
    """As strict as CUDA: apart from copies and indices, an operation's tensors share a device."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        tensors = [
            t for t in tree_leaves((args, kwargs)) if isinstance(t, torch.Tensor) and t.dim()
        ]
        indexing = func.overloadpacket in (torch.ops.aten.index, torch.ops.aten.index_put_)
        placed = {t.device for t in tensors if not (indexing and t.dtype == torch.int64)}
        assert len(placed) <= 1, func
        return func(*args, **(kwargs or {}))


@pytest.mark.slow
@pytest.mark.parametrize("activation", operations.ACTIVATIONS)
@pytest.mark.parametrize("batch_norm", [False, True])
def test_training_and_prediction_keep_every_tensor_on_the_device(activation, batch_norm):
    architecture = stack.Architecture(5, (8, 4), activation, batch_norm)
    nets = [Net(seed, 0.01, 0.1, 0.1, 0.2 * seed, 1.0, 1, 1) for seed in range(3)]
    features, returns, batch = (
        torch.ones(40, 5, device="meta"),
        torch.ones(40, device="meta"),
        torch.arange(20, device="meta"),
    )
    start = {key: t.to("meta") for key, t in stack.initialise(architecture, [0, 1, 2]).items()}
    means = objectives.make_examples(features, returns), batch, objectives.SQUARED_ERROR
    variances = (
        objectives.make_examples(features, returns.expand(3, -1)),
        batch,
        objectives.GAUSSIAN,
    )
    with OneDevice():
        trainer = Trainer(architecture, nets, start, memory_budget=400)
        trainer.step(*means)
        trainer.keep(np.array([True, False, True]))
        trainer.step(*variances)
        assert training.predict(architecture, trainer.tensors, features, 400).device.type == "meta"
        trainer.learning_rate = torch.ones(2, 1, 1)
        with pytest.raises(AssertionError, match="mul"):
            trainer.step(*means)


def test_windows_are_cut_from_one_copy_of_the_panel_on_the_device(monkeypatch):
    copies = []
    monkeypatch.setattr(
        devices, "_copy", lambda array, device: copies.append(1) or torch.tensor(array)
    )
    matrix = panel_of(market(), industry="industry").matrix
    workspace = Workspace(device="elsewhere", features=matrix.features)
    for first, cut in ((0, 20), (7, 31)):
        sample = take_sample(matrix, matrix.months[first:cut], matrix.months[cut : cut + 6], 0)
        for features in (sample.train.features, sample.validation.features[:, :3]):
            np.testing.assert_array_equal(devices.feature_rows(features, workspace), features)
    assert len(copies) == 1


@pytest.mark.parametrize("cause", ["too large", "copy fails", "told to"])
@pytest.mark.parametrize("rows", [slice(5, 9), [5, 7, 8]], ids=["window", "picked"])
def test_rows_that_do_not_fit_on_the_device_stay_on_the_host(monkeypatch, cause, rows):
    matrix = panel_of(market()).matrix
    workspace, features = Workspace(device="meta", features=matrix.features), matrix.features[rows]
    assert devices.feature_rows(features, workspace).device.type == "meta"
    workspace.release()
    copy = devices._copy

    def cramped(array, device):
        if device != "cpu":
            raise torch.OutOfMemoryError
        return copy(array, device)

    if cause == "too large":
        monkeypatch.setattr(devices, "_free_bytes", lambda workspace: features.nbytes)
    elif cause == "copy fails":
        monkeypatch.setattr(devices, "_copy", cramped)
    workspace.streams = cause == "told to"
    assert np.shares_memory(devices.feature_rows(features, workspace).numpy(), features)


class Copies(OneDevice):
    """Notes the shape of everything that crosses from the host."""

    shapes: list

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func is torch.ops.aten._to_copy.default and args[0].device.type == "cpu":
            self.shapes.append(tuple(args[0].shape))
        return super().__torch_dispatch__(func, types, args, kwargs)


@pytest.mark.slow
@pytest.mark.parametrize(("place", "copied"), [("meta", []), ("cpu", [(20, 5), (20,)])])
def test_a_step_copies_only_a_streamed_batch_and_no_dropout_mask(place, copied):
    architecture = stack.Architecture(5, (8, 4), "relu", False)
    start = {key: t.to("meta") for key, t in stack.initialise(architecture, [0]).items()}
    trainer = Trainer(architecture, [Net(0, 0.01, 0, 0, 0.5, 1.0, 1, 1)], start, 400)
    features, batch = torch.ones(40, 5, device=place), torch.arange(20, device=place)
    examples = objectives.make_examples(features, torch.ones(40, device="meta"))
    with Copies() as copies:
        copies.shapes = []
        trainer.step(examples, batch, objectives.SQUARED_ERROR)
        assert copies.shapes == copied
        assert training.predict(architecture, trainer.tensors, features, 400).device.type == "meta"


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize(
    ("family", "values"),
    [
        ("network", {"epochs": 3, "batch_size": 500, "seeds": 2}),
        ("xgboost", {"trees": 10, "loss": "huber"}),
    ],
)
def test_cuda_agrees_with_the_cpu(family, values):
    # With few distinct values, XGBoost's two ways to find bins give the same ones.
    sample, features, _ = sample_of(
        market().with_columns(pl.col(r"^c\d$").round(1)), scale="none", features=["c1", "c3", "c4"]
    )
    on_cpu, on_gpu = (
        fit(family, sample, values, workspace=Workspace(device=d)).predict(features)
        for d in ("cpu", "cuda")
    )
    np.testing.assert_allclose(on_gpu, on_cpu, atol=1e-4)
