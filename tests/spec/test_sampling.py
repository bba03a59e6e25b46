import itertools
from collections import Counter

import numpy as np
import pytest

from hyperlens.spec.sampling import balanced_order

PAPERS = [(3, 5, 5), (3, 4, 7), (3, 2, 4, 4), (4, 4), (20, 10), (7,)]


def grid_of(sizes):
    return [dict(zip("abcde", row, strict=False)) for row in itertools.product(*map(range, sizes))]


def ordered(sizes, seed):
    grid = grid_of(sizes)
    return np.array([list(grid[index].values()) for index in balanced_order(grid, seed)])


def pair_imbalance(rows, sizes):
    """The chi-squared statistic of each pair's table against an even one, summed."""
    total = 0
    for a, b in itertools.combinations(range(len(sizes)), 2):
        counts = np.bincount(rows[:, a] * sizes[b] + rows[:, b], minlength=sizes[a] * sizes[b])
        total += counts.var() / counts.mean() * len(counts)
    return total


@pytest.mark.parametrize("sizes", PAPERS, ids=str)
def test_every_start_up_to_half_has_each_value_equally_often_and_the_end_is_the_grid(sizes):
    for seed in range(3):
        rows = ordered(sizes, seed)
        assert Counter(map(tuple, rows)) == Counter(itertools.product(*map(range, sizes)))
        for axis, size in enumerate(sizes):
            gaps = np.ptp(np.cumsum(rows[:, axis, None] == np.arange(size), axis=0), axis=1)
            assert (gaps[: len(rows) // 2].max(), gaps.max() <= 2) == (1, True)


@pytest.mark.parametrize("sizes", PAPERS[:3], ids=str)
def test_pairs_of_a_fifth_are_more_even_than_in_all_but_a_few_random_ones(sizes):
    rng, rows = np.random.default_rng(0), ordered(sizes, 0)
    count = len(rows) // 5
    random = [pair_imbalance(rng.permutation(rows)[:count], sizes) for _ in range(200)]
    assert pair_imbalance(rows[:count], sizes) < np.quantile(random, 0.01)


def test_order_follows_the_seed_but_not_which_hyperparameter_is_written_first():
    grid = grid_of((3, 4))
    turned = [{"b": b, "a": a} for b in range(4) for a in range(3)]
    first, other, of_turned = (
        [some[index] for index in balanced_order(some, seed)]
        for some, seed in ((grid, 0), (grid, 1), (turned, 0))
    )
    assert first == of_turned != other


def test_order_is_that_of_the_samples_that_users_have_stored():
    order = balanced_order(grid_of((3, 2, 4, 4)), seed=0)
    assert list(itertools.islice(order, 20)) == [
        77,
        26,
        48,
        7,
        72,
        63,
        86,
        1,
        53,
        34,
        28,
        75,
        83,
        46,
        4,
        57,
        85,
        2,
        27,
        76,
    ]
