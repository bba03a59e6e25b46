import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from hyperlens.panel.simulate import simulate
from hyperlens.spec.schema import Simulate


def oracle_r2(frame):
    errors = frame["return"] - frame["true_expected_return"]
    return 1 - (errors**2).sum() / (frame["return"] ** 2).sum()


def test_expected_returns_are_equations_23_and_24():
    linear, other = (
        simulate(Simulate(kind=k, months=20, characteristics=3)) for k in ("linear", "nonlinear")
    )
    c1, c2, xc3 = (linear[name].to_numpy() for name in ("c1", "c2", "xc3"))
    np.testing.assert_allclose(linear["true_expected_return"], 0.02 * (c1 + c2 + xc3), atol=1e-8)
    expected = 0.04 * c1**2 + 0.03 * c1 * c2 + 0.012 * np.sign(xc3)
    np.testing.assert_allclose(other["true_expected_return"], expected, atol=1e-8)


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


@pytest.mark.parametrize("kind", ["linear", "nonlinear", "market"])
def test_longer_panel_begins_with_the_shorter_one_and_seeds_differ(kind):
    short, long, other = (
        simulate(Simulate(kind=kind, firms=20, months=months, characteristics=3), seed)
        for months, seed in ((10, 1), (15, 1), (10, 2))
    )
    assert_frame_equal(short, long.head(len(short)), check_exact=True)
    assert short["return"][0] != other["return"][0]
