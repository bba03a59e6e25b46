import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import optimize, stats

from hyperlens import InputError
from hyperlens.panel.simulate import simulate
from hyperlens.spec.schema import Simulate
from tests.helpers import panel_of


def oracle_r2(frame):
    errors = frame["return"] - frame["true_expected_return"]
    return 1 - (errors**2).sum() / (frame["return"] ** 2).sum()


def test_expected_returns_are_equations_23_and_24():
    linear, nonlinear = (
        simulate(Simulate(kind=k, months=20, characteristics=3)) for k in ("linear", "nonlinear")
    )
    c1, c2, xc3 = (linear[name].to_numpy() for name in ("c1", "c2", "xc3"))
    np.testing.assert_allclose(linear["true_expected_return"], 0.02 * (c1 + c2 + xc3), atol=1e-8)
    expected = 0.04 * c1**2 + 0.03 * c1 * c2 + 0.012 * np.sign(xc3)
    np.testing.assert_allclose(nonlinear["true_expected_return"], expected, atol=1e-8)


def test_noise_has_the_variance_of_three_factors_and_a_t5():
    frame = simulate(Simulate(kind="linear", characteristics=3, months=1000, signal=0))
    assert frame["return"].var() == pytest.approx(0.05**2 * (3 * 0.33 + 5 / 3), rel=0.05)


@pytest.mark.slow
def test_market_is_shaped_like_real_data():
    frame = simulate(Simulate(kind="market", months=600, characteristics=8))
    lives = frame.group_by("id").agg(first=pl.min("month"), last=pl.max("month"))
    assert min(lives["first"].n_unique(), lives["last"].n_unique()) > 300
    assert 0.005 < oracle_r2(frame) < 0.02
    assert stats.kurtosis(frame["return"]) > 3
    assert 0 < frame["c7"].null_count() < 0.3 * len(frame)
    assert frame.select(pl.corr(pl.col("return").abs(), "c2")).item() > 0.15


def test_signal_of_zero_is_pure_noise():
    assert oracle_r2(simulate(Simulate(kind="market", months=12, signal=0))) == 0


@pytest.mark.parametrize("kind", ["linear", "nonlinear", "market", "drifting", "factor"])
def test_longer_panel_begins_with_the_shorter_one_and_seeds_differ(kind):
    short, long, other_seed = (
        simulate(Simulate(kind=kind, firms=20, months=months, characteristics=3), seed)
        for months, seed in ((10, 1), (15, 1), (10, 2))
    )
    assert_frame_equal(short, long.head(len(short)), check_exact=True)
    assert short["return"][0] != other_seed["return"][0]


@pytest.mark.parametrize("drivers", [1, 5])
def test_sparsity_sets_how_many_characteristics_carry_signal_and_factors(drivers):
    frame = simulate(Simulate(kind="linear", characteristics=6, months=300, drivers=drivers))
    driving = pl.sum_horizontal(["c1", "c2", "xc3", "c4", "c5"][:drivers])
    np.testing.assert_allclose(
        frame["true_expected_return"], 0.02 * frame.select(driving)[:, 0], atol=1e-8
    )
    noise = frame["return"] - frame["true_expected_return"]
    assert noise.var() == pytest.approx(0.05**2 * (drivers * 0.33 + 5 / 3), rel=0.06)
    for wrong in ({"kind": "market", "drivers": 2}, {"kind": "linear", "drivers": 101}):
        with pytest.raises(InputError, match="drivers"):
            simulate(Simulate(**wrong))


def test_drifting_effects_follow_their_autoregression():
    frame = simulate(Simulate(kind="drifting", characteristics=3, firms=20, months=400))
    effects = np.array(
        [
            optimize.least_squares(
                lambda v, m=month: (
                    np.tanh(m["c1", "c2", "c3"].to_numpy() * v).sum(1)
                    - m["true_expected_return"].to_numpy()
                ),
                np.zeros(3),
            ).x
            for month in frame.partition_by("month")[100:]
        ]
    )
    assert (effects[1:] - 0.95 * effects[:-1]).std() == pytest.approx(0.05, rel=0.1)
    assert (frame["return"] - frame["true_expected_return"]).std() == pytest.approx(1, rel=0.05)


def test_factor_model_has_its_betas_and_half_of_a_firms_variance_is_its_own():
    frame = simulate(Simulate(kind="factor", characteristics=5, firms=100, months=400))
    c = frame.select(r"^c\d$").to_numpy()
    betas = np.column_stack([c[:, 0] * c[:, 1], (c**2).mean(1), np.median(c, 1)])
    np.testing.assert_allclose(
        frame["true_expected_return"], betas @ [0.0093, -0.0004, -0.0006], atol=1e-8
    )
    returns = frame["return"].to_numpy().reshape(400, 100)
    residuals = [
        r - b @ np.linalg.lstsq(b, r)[0]
        for r, b in zip(returns, betas.reshape(400, 100, 3), strict=True)
    ]
    assert np.median(np.var(residuals, axis=0) / returns.var(axis=0)) == pytest.approx(
        0.5, abs=0.08
    )


def test_markets_true_volatility_is_that_of_its_noise_and_never_a_feature():
    frame = simulate(Simulate(kind="market", months=1000, firms=50, characteristics=3, signal=0))
    scaled = frame.group_by(high=pl.col("true_volatility") > pl.median("true_volatility")).agg(
        sd=(pl.col("return") / pl.col("true_volatility")).std()
    )
    np.testing.assert_allclose(scaled["sd"], 1, atol=0.06)
    assert "true_volatility" not in panel_of(frame.head(500), industry="industry").matrix.names
