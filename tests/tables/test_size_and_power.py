"""Quick versions of the benchmarks `skill` and `novelty`: whole studies whose truth is known."""

import numpy as np
import pytest

from benchmarks.replications import novelty, skill

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("world", "studies", "most"), [(skill.noise, 30, 4), (skill.capm, 10, 2), (skill.skewed, 10, 2)]
)
def test_skill_is_seldom_found_where_there_is_none(world, studies, most):
    """At a true 5%, more than `most` has a chance of under 2%."""
    p = np.array([skill.p_values(world, seed, (24, 60), firms=40) for seed in range(studies)])
    assert (p[:, :, 0] < 0.05).sum(axis=0).max() <= most


def test_bid_ask_bounce_has_information_but_not_in_large_firms():
    information, _, large_firms = np.sum([skill.with_bounce(seed) for seed in range(5)], axis=0)
    assert (information >= 4, large_firms <= 1) == (True, True)


def test_a_true_signal_is_found_with_the_same_p_at_any_scale():
    p = np.array([skill.with_one_forecast(seed, (0.1, 20)) for seed in range(8)])
    assert (np.ptp(p, axis=1).max(), (p[:, 0] < 0.05).sum() >= 6) == (0, True)
    assert all(skill.with_signal(seed) for seed in range(3))


def test_trees_are_new_if_the_truth_has_an_interaction_and_seldom_if_it_is_linear():
    """At a true 5%, more than two of eight has a chance of under 1%."""
    linear, planted = (
        np.sum([novelty.trees_pass(seed, 0.02, size, 96) for seed in range(8)], axis=0)
        for size in (0, 0.05)
    )
    assert (linear[:3].min(), linear[3:].max() <= 2) == (8, True)
    assert planted.min() >= 7
