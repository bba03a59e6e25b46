import numpy as np

from tests.helpers import market, panel_of


def test_window_is_a_view_of_one_read_only_float32_matrix():
    matrix = panel_of(market()).matrix
    window = matrix.features[matrix.rows(matrix.months[3:9])]
    assert (window.dtype, window.flags.writeable) == (np.float32, False)
    assert np.shares_memory(window, matrix.features)
