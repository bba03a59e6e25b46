import numpy as np
import pandas as pd

from tests.helpers import market, sample_of


def test_clipping_touches_training_returns_only():
    (plain, _, tested), (clipped, _, also_tested) = (
        sample_of(market(), clip_returns=t) for t in (None, 0.05)
    )
    by_month = pd.Series(plain.train.returns).groupby(
        np.repeat(range(36), np.diff(plain.train.starts))
    )
    np.testing.assert_allclose(
        clipped.train.returns, by_month.transform(lambda r: r.clip(*r.quantile([0.05, 0.95])))
    )
    np.testing.assert_array_equal(clipped.validation.returns, plain.validation.returns)
    np.testing.assert_array_equal(tested, also_tested)
