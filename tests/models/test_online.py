import copy
import itertools

import numpy as np
import polars as pl
import pytest
import torch
from polars.testing import assert_frame_equal

from hyperlens.common.digests import derive_seed
from hyperlens.models.network import stack, training
from hyperlens.runner import run_backtest
from tests.helpers import fit, from_month, market, pending_tasks, sample_of, study_of
from tests.models.test_network import lone_net

SETTINGS = {"layers": "[8, 4]", "activation": "tanh", "learning_rate": 0.01, "l1": 0.001}
GRID = {"layers": 1, "epochs": 2, "learning_rate": [0.001, 0.02], "batch_size": "full"}
FRAME = market(firms=30, months=50)


@pytest.fixture(scope="module")
def data():
    sample, features, _ = sample_of(market(signal=20, months=11), validation=1, test=1)
    months = [
        (m.months.start, torch.tensor(m.features), torch.tensor(m.returns, dtype=torch.float32))
        for m in sample.train.by_month()
    ]
    architecture = stack.Architecture(len(sample.names), (8, 4), "tanh", False)
    return sample, features, months, architecture


def loss_of(net, x, y, l1=0.0):
    return (net(x)[:, 0] - y).square().mean() + l1 * sum(w.weight.abs().sum() for w in net[::2])


def epochs_of(net, x, y, seed):
    """Trains one more epoch each time that it is advanced."""
    optimiser = torch.optim.Adam(net.parameters(), 0.01)
    for epoch in range(1, 100):
        for rows in torch.tensor(training.epoch_order(seed, epoch, len(y))).split(20):
            optimiser.zero_grad()
            loss_of(net, x[rows], y[rows], 0.001).backward()
            optimiser.step()
        yield epoch


def early_stopping(net, older, newer, seed, limit=6, tolerance=0.002, patience=2):
    """Algorithm 1."""
    best, lowest, steps, stalled = copy.deepcopy(net), loss_of(net, *newer).item(), 0, 0
    for epoch in epochs_of(net, *older, seed):
        loss = loss_of(net, *newer).item()
        stalled = 0 if loss < lowest - tolerance else stalled + 1
        if loss < lowest:
            best, lowest, steps = copy.deepcopy(net), loss, epoch
        if stalled >= patience or epoch == limit:
            break
    return steps, best


@pytest.mark.slow
def test_early_stopping_follows_algorithm_3_on_a_lone_torch_net(data):
    sample, features, months, architecture = data
    net, taken = lone_net(architecture, derive_seed(sample.seed, "network", 0)), []
    for (_, *older), (month, *newer) in itertools.pairwise(months):
        seed = derive_seed(sample.seed, month)
        steps, net = early_stopping(net, older, newer, seed)
        taken.append(steps)
        forecasting = copy.deepcopy(net)
        epochs = epochs_of(forecasting, *newer, seed)
        for _ in range(int(np.mean(taken) + 0.5)):
            next(epochs)
    values = SETTINGS | {"batch_size": 20, "epochs": 6, "tolerance": 0.002, "patience": 2}
    ours = fit("online", sample, values, values | {"learning_rate": 0.1})
    assert 0 in taken
    assert ours.notes[0]["best_step"] == pytest.approx(np.mean(taken))
    expected = forecasting(torch.tensor(features))[:, 0].detach()
    np.testing.assert_allclose(ours.predict(features)[0], expected, atol=2e-5)


def test_dts_sgd_follows_algorithm_2_on_a_lone_torch_net(data):
    sample, features, months, architecture = data
    net, past = lone_net(architecture, derive_seed(sample.seed, "network", 0)), []
    for _, x, y in months:
        past.insert(0, torch.autograd.grad(loss_of(net, x, y, 0.001), list(net.parameters())))
        for age, gradients in enumerate(past[:3]):
            for parameter, gradient in zip(net.parameters(), gradients, strict=True):
                parameter.data -= 0.01 * 0.7**age / (1 + 0.7 + 0.49) * gradient
    values = SETTINGS | {"method": "dts_sgd", "memory": 3, "decay": 0.7}
    ours = fit("online", sample, values, values | {"memory": 8}).predict(features)[0]
    np.testing.assert_allclose(ours, net(torch.tensor(features))[:, 0].detach(), atol=1e-6)


def online(**schedule):
    return study_of({"m": {"family": "online", "grid": GRID}}, **schedule)


@pytest.mark.slow
def test_whole_path_is_one_task_and_appended_months_leave_it_as_it_was(tmp_path):
    (task,) = pending_tasks(online(), FRAME, tmp_path)
    assert len(task.jobs) == 2 * 2 * 2
    run_backtest(online(), FRAME.filter(~from_month("2004-01")), tmp_path / "a")
    (task,) = pending_tasks(online(), FRAME, tmp_path / "a")
    assert {job.split.refit // 12 for job in task.jobs} == {2004}
    resumed, whole = (run_backtest(online(), FRAME, tmp_path / out) for out in "ab")
    assert_frame_equal(resumed.table("configs"), whole.table("configs"))
    assert_frame_equal(
        *(r.forecasts("m", validation=6) for r in (resumed, whole)), check_exact=True
    )
    assert pending_tasks(online(), FRAME, tmp_path / "a") == []


def test_validation_scores_the_paths_own_forecasts_whatever_the_refits(tmp_path):
    yearly, often = (
        run_backtest(online(refit_every=every), FRAME, tmp_path / str(every)) for every in (12, 5)
    )
    chosen = yearly.table("selected").row(1, named=True)
    path = yearly.forecasts("m", config=chosen["config"])
    assert_frame_equal(path, often.forecasts("m", config=chosen["config"]), check_exact=True)
    held_out = path.filter(from_month("2003-07") & ~from_month("2004-01"))
    assert chosen["validation_mse"] == pytest.approx(
        ((held_out["return"] - held_out["forecast"]) ** 2).mean()
    )


def test_rolling_window_starts_each_refits_path_afresh(tmp_path):
    rolling = run_backtest(online(window=12), FRAME, tmp_path / "a")
    late = run_backtest(online(start="2003-01", test_start="2004-01"), FRAME, tmp_path / "b")
    first, second = (
        r.forecasts("m", validation=6).filter(from_month("2004-01")) for r in (rolling, late)
    )
    assert_frame_equal(first, second, check_exact=True)


@pytest.mark.parametrize("method", ["early_stopping", "dts_sgd"])
def test_industry_that_appears_on_the_way_is_learnt(tmp_path, method):
    new = from_month("2002-01") & (pl.col("id") % 2 == 0)
    frame = FRAME.with_columns(
        (pl.col("return") + 0.4 * new).alias("return"),
        industry=pl.when(new).then(pl.lit("new")).otherwise("industry"),
    )
    grid = {"layers": 1, "method": method, "learning_rate": 0.05, "epochs": 3}
    study = study_of({"m": {"family": "online", "grid": grid}}, {"features": ["c6"]})
    forecasts = run_backtest(
        study,
        frame.filter(pl.col("industry").is_in(["new", "I01"])).with_columns(
            industry=pl.when(new).then("industry")
        ),
        tmp_path,
    ).forecasts("m")
    inside, outside = (
        forecasts.filter(pl.col("id") % 2 == odd)["forecast"].mean() for odd in (0, 1)
    )
    assert inside - outside > 0.05


def test_it_can_be_searched(tmp_path):
    search = {"trials": 3, "space": {"learning_rate": {"low": 0.001, "high": 0.1}}}
    model = {"family": "online", "grid": {"method": "dts_sgd", "layers": 1}, "search": search}
    searched = run_backtest(study_of({"m": model}, refit_every=24), FRAME, tmp_path / "a")
    model["grid"]["learning_rate"] = searched.table("selected")["learning_rate"][0]
    fixed = run_backtest(
        study_of({"m": model | {"search": None}}, refit_every=24), FRAME, tmp_path / "b"
    )
    assert_frame_equal(*(r.forecasts("m", validation=6) for r in (searched, fixed)))
