import numpy as np

from hyperlens.evaluation.quantiles import quantile_shares


def test_tied_firms_share_the_portfolios_they_span_in_proportion():
    shares = quantile_shares(np.array([5.0, 1, 1, 1, 9, 7]), 3)
    np.testing.assert_allclose(shares, [[0, 1, 0], *[[2 / 3, 1 / 3, 0]] * 3, [0, 0, 1], [0, 0, 1]])
