import copy
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import torch

from hyperlens.analyses.intervals.standard_errors import (
    FourierBasis,
    clustered_root,
    quartile_spread,
)
from hyperlens.common.digests import derive_seed
from hyperlens.models.network import training
from hyperlens.models.network.ensemble import fit_ensembles
from hyperlens.models.protocol import Workspace
from hyperlens.models.registry import FAMILIES
from tests.helpers import market, sample_of
from tests.models.test_network import lone_net


def printed_basis(x, dummies):
    ranks = x[:, : x.shape[1] - dummies].astype(float)
    waves = [wave(j * np.pi * ranks / 4) for j in (1, 2, 3) for wave in (np.sin, np.cos)]
    # With dummies, these hold the constant.
    return np.column_stack([*waves, x[:, ranks.shape[1] :] if dummies else np.ones(len(x))])


def month_of_row(rows):
    return np.repeat(np.arange(len(rows.months)), np.diff(rows.starts))


def loadings(sample, residuals, features, change=lambda x: x):
    basis = FourierBasis(
        replace(sample.train, features=change(sample.train.features)), sample.dummies, 3
    )
    by_month = np.split(residuals, sample.train.starts[1:-1])
    months = zip(sample.train.by_month(), by_month, strict=True)
    return basis(change(features)) @ clustered_root(
        (basis(change(m.features)), e) for m, e in months
    )


@pytest.mark.parametrize("industry", [None, "industry"])
def test_closed_form_equals_month_clustered_ols_errors_on_the_printed_basis(industry):
    sample, features, _ = sample_of(
        market(firms=100), industry=industry, features=["c1", "c2", "c3"]
    )
    clusters = {"groups": month_of_row(sample.train), "use_correction": False}
    training_basis = printed_basis(sample.train.features, sample.dummies)
    weights = np.random.default_rng(0).normal(size=len(features))
    # As printed, the basis costs statsmodels some digits. Rotated, it spans the same functions.
    rotation = np.linalg.inv(np.linalg.qr(training_basis, "r"))
    for mixing, tolerance in ((np.eye(len(rotation)), 1e-3), (rotation, 1e-8)):
        ols = sm.OLS(sample.train.returns, training_basis @ mixing)
        theirs = ols.fit(cov_type="cluster", cov_kwds=clusters)
        ours = loadings(sample, theirs.resid, features)
        basis = printed_basis(features, sample.dummies) @ mixing
        errors = np.linalg.norm(np.vstack([ours, weights @ ours]), axis=1)
        expected = theirs.get_prediction(np.vstack([basis, weights @ basis])).se_mean
        np.testing.assert_allclose(errors, expected, rtol=tolerance)


def test_repeated_constant_or_rescaled_features_change_no_standard_error():
    sample, features, _ = sample_of(market(), industry=None, features=["c1", "c2"])

    def errors(change):
        return np.linalg.norm(loadings(sample, sample.train.returns, features, change), axis=1)

    padded = errors(lambda x: np.column_stack([x, x[:, 0], np.zeros(len(x)), np.full(len(x), 7)]))
    np.testing.assert_allclose(padded, errors(lambda x: x), rtol=1e-6)
    np.testing.assert_allclose(errors(lambda x: 5 + 1000 * x), errors(lambda x: 30 * x), rtol=1e-3)


def test_flag_whose_share_of_firms_changes_leaves_the_markets_error_alone():
    rng, frame = np.random.default_rng(0), market(firms=300, months=84, signal=0)
    share = np.where(frame["month"] < "2006-01", 0.4, 0.3)
    frame = frame.with_columns(flag=pl.Series(1.0 * (rng.random(len(frame)) < share)))

    def error(*names):
        sample, features, _ = sample_of(frame, industry=None, features=names)
        return np.linalg.norm(loadings(sample, sample.train.returns, features).mean(axis=0))

    assert error("c3", "flag") == pytest.approx(error("c3"), rel=0.02)


def test_quartile_spread_is_a_normals_deviation_whatever_its_outliers():
    draws = np.append(np.random.default_rng(0).normal(3, 2, 20_000), 1e9)
    assert quartile_spread(draws) == pytest.approx(2, rel=0.03)


@pytest.mark.slow
def test_stacked_replicas_equal_lone_nets_retrained_on_each_draw():
    sample, features, _ = sample_of(market(signal=5))
    values = {"layers": "[6, 3]", "activation": "tanh", "seeds": 2, "epochs": 3, "batch_size": 700}
    fitted = fit_ensembles([FAMILIES["network"].complete(values)], sample, Workspace(), None)
    multipliers, months = np.random.default_rng(0).normal(size=(3, 36)), month_of_row(sample.train)
    ours = fitted.resample(0, multipliers, months, 2)(features)
    members = [lone_net(fitted.architecture, 0) for _ in range(2)]
    for member, net in enumerate(members):
        for layer, linear in enumerate(net[::2]):
            weight, bias = (
                fitted.result.tensors[k, layer][member].numpy() for k in ("weight", "bias")
            )
            linear.weight.data, linear.bias.data = torch.tensor(weight), torch.tensor(bias[:, 0])
    x, y = torch.tensor(sample.train.features), torch.tensor(sample.train.returns).float()
    mean = sum(net(x)[:, 0] for net in members).detach() / 2
    for draw, replica in zip(multipliers, ours, strict=True):
        resampled, nets = (
            mean + (y - mean) * torch.tensor(draw[months]).float(),
            copy.deepcopy(members),
        )
        for net in nets:
            optimiser = torch.optim.Adam(net.parameters(), 0.001)
            for epoch in (1, 2):
                order = training.epoch_order(derive_seed(sample.seed, "replicas"), epoch, len(y))
                for rows in torch.tensor(order).split(700):
                    optimiser.zero_grad()
                    (net(x[rows])[:, 0] - resampled[rows]).square().mean().backward()
                    optimiser.step()
        expected = sum(net(torch.tensor(features))[:, 0] for net in nets).detach() / 2
        np.testing.assert_allclose(replica, expected, atol=1e-6)
    assert np.abs(ours[0] - ours[1]).max() > 1e-3
