import itertools

import numpy as np
import pytest
from scipy import stats

from hyperlens.evaluation.decomposition import variance_shares
from hyperlens.evaluation.partial_grids import PartialGrid, least_share, median_interval


@pytest.mark.parametrize(("whole", "drawn"), [(15, 7), (14, 6), (12, 3), (11, 10)])
def test_median_interval_covers_as_often_as_it_says_over_all_possible_samples(whole, drawn):
    values = np.arange(whole) ** 2.0
    samples = map(np.array, itertools.combinations(values, drawn))
    intervals = [median_interval(sample, sample, whole) for sample in samples]
    covered = np.mean([low <= np.median(values) <= high for low, high, _ in intervals])
    assert covered >= intervals[0].confidence - 1e-12
    if whole % 2 == 0:  # Otherwise a sample may hold the median itself.
        assert covered == pytest.approx(intervals[0].confidence)
    assert (intervals[0].confidence >= 0.9) == (drawn > 3)


def test_one_configuration_gives_no_interval_unless_it_is_the_only_one():
    one = np.array([2.0])
    assert median_interval(one, one, 5) is None
    assert median_interval(one[:0], one[:0], 1) is None
    assert median_interval(one, one, 1) == (2, 2, 1)


@pytest.mark.parametrize(("drawn", "whole"), [(3, 15), (8, 40), (30, 1000), (4, 4)])
def test_least_share_is_the_hypergeometric_bound(drawn, whole):
    alike = np.arange(drawn, whole + 1)
    plausible = alike[stats.hypergeom.pmf(drawn, whole, alike, drawn) > 0.1]
    assert least_share(drawn, whole) == plausible[0] / whole


def test_regression_on_a_whole_grid_equals_the_exact_decomposition():
    cube = np.random.default_rng(0).normal(size=(3, 4, 3, 2, 3))  # The last two are settings.
    places = np.array(list(np.ndindex(cube.shape[:3])))
    effects, total = PartialGrid(places, len(places)).effects(cube.reshape(-1, 2, 3))
    shares = {term: effect.variance / total for term, effect in effects.items()}
    assert shares == pytest.approx(variance_shares(cube))


@pytest.mark.parametrize("drawn", [24, 80])
@pytest.mark.parametrize("strength", [0, 1, 100])
def test_intervals_cover_the_whole_grids_variances(strength, drawn):
    random, shape = np.random.default_rng(1), (4, 5, 3, 3)
    places, covered = np.array(list(np.ndindex(shape))), []
    for _ in range(100):
        cube = random.normal(size=shape) + strength * np.arange(4)[:, None, None, None]
        known = random.choice(len(places), drawn, replace=False)
        if (part := PartialGrid(places[known], len(places))).is_estimable:
            effects, _ = part.effects(cube.ravel()[known])
            low, high = effects[0,].bounds()
            # A share that is too small to show counts as none.
            covered.append(low <= variance_shares(cube)[0,] * cube.var() <= high + 0.005)
    assert len(covered) > 90
    assert 0.8 <= np.mean(covered) <= 0.98


def test_hyperparameters_that_move_together_cannot_be_told_apart():
    together = np.repeat(np.arange(3), 4)
    places = np.column_stack([together, together, np.tile(np.arange(4), 3)])
    assert not PartialGrid(places, 36).is_estimable
    assert PartialGrid(places[:, 1:], 12).is_estimable
