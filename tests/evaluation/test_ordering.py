import numpy as np
import pytest

from hyperlens.evaluation.ordering import row_orders


@pytest.mark.parametrize("firms", [1, 2, 63, 64, 5000, 32_767, 32_768])
def test_orders_sort_every_row(firms):
    noise = np.random.default_rng(firms).normal(size=firms)
    outlier, extremes = noise.copy(), noise.copy()
    outlier[0], extremes[[0, -1]] = 1e12, (3e38, -3e38)
    rows = [noise, noise.round(), 0 * noise, 0.01 + 1e-8 * noise, 1e-44 * noise, outlier, extremes]
    values = np.array(rows, np.float32)
    orders = row_orders(values)
    np.testing.assert_array_equal(np.take_along_axis(values, orders, 1), np.sort(values))
    assert (np.sort(orders) == np.arange(firms)).all()
    assert row_orders(values[:0]).shape == (0, firms)
