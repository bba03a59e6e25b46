import numpy as np
import pandas as pd
import pytest

from hyperlens import InputError
from tests.helpers import market, sample_of


def test_clipping_touches_training_returns_only():
    (unclipped, _, test_returns), (clipped, _, test_returns_when_clipped) = (
        sample_of(market(), clip_returns=t) for t in (None, 0.05)
    )
    by_month = pd.Series(unclipped.train.returns).groupby(
        np.repeat(range(36), np.diff(unclipped.train.starts))
    )
    np.testing.assert_allclose(
        clipped.train.returns, by_month.transform(lambda r: r.clip(*r.quantile([0.05, 0.95])))
    )
    np.testing.assert_array_equal(clipped.validation.returns, unclipped.validation.returns)
    np.testing.assert_array_equal(test_returns, test_returns_when_clipped)


def test_fixed_bounds_clip_the_training_returns_alone():
    (plain, _, test), (clipped, _, same) = (
        sample_of(market(), clip_bounds=b) for b in (None, [-0.1, 0.2])
    )
    assert plain.train.returns.max() > 0.2
    np.testing.assert_array_equal(clipped.train.returns, plain.train.returns.clip(-0.1, 0.2))
    np.testing.assert_array_equal(clipped.validation.returns, plain.validation.returns)
    np.testing.assert_array_equal(test, same)
    with pytest.raises(InputError, match="as decimals"):
        sample_of(market(), clip_bounds=[-50, 100])
