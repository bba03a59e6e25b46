import numpy as np
import pytest

from hyperlens.evaluation.decomposition import corners, variance_shares


def test_planted_decomposition_is_recovered_exactly():
    # Contrasts with mean 0 and mean square 1, so each term's variance is its coefficient squared.
    a, b, c = np.ix_([-1, 1], np.array([-1, 0, 1]) * 1.5**0.5, [-1, -1, 1, 1])
    shares = variance_shares(7 + 3 * a + 2 * b + 0 * c + 1 * a * c + 4 * b * c + 5 * a * b * c)
    variances = {(0,): 9, (1,): 4, (2,): 0, (0, 1): 0, (0, 2): 1, (1, 2): 16}
    assert shares == pytest.approx({axes: v / 55 for axes, v in variances.items()}, abs=1e-14)


def test_flat_grid_has_no_shares():
    assert np.isnan(list(variance_shares(np.full((3, 3), 0.1)).values())).all()


def corners_of(cube):
    return list(corners(cube.ravel(), np.array(list(np.ndindex(cube.shape)))))


def test_corners_are_the_widest_that_hold():
    holds = np.zeros((3, 3, 2), bool)
    holds[0] = holds[2, 1] = holds[1, 2, 0] = True
    assert corners_of(holds) == [{0: 0}, {0: 2, 1: 1}]
    assert corners_of(np.eye(3, dtype=bool)) == []
