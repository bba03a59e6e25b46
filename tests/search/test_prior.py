import doctest

import numpy as np
import pytest
from scipy import stats

import hyperlens
from hyperlens import InputError, TruncatedNormalPrior
from hyperlens.search import prior as module
from hyperlens.search.optimise import make_study

BOUNDS = {"depth": (1, 6), "learning_rate": (0.0001, 0.4)}


def rejection_sample(correlation, kappa):
    low, high = np.array(list(BOUNDS.values())).T
    mean = low + kappa * (high - low)
    sd = (high - mean) / stats.norm.ppf(0.99)
    covariance = np.outer(sd, sd) * [[1, correlation], [correlation, 1]]
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000)
    return draws[((draws >= low) & (draws <= high)).all(axis=1)]


def assert_same_distribution(draws, reference):
    for weights in ([1, 0], [0, 1], [1, 12.5], [1, -12.5]):
        assert stats.ks_2samp(draws @ weights, reference @ weights).statistic < 0.03


def test_paper_prior_has_the_moments_found_by_rejection_sampling():
    draws = np.vstack(
        [TruncatedNormalPrior(BOUNDS, correlation=-0.9, seed=s).draws for s in range(10)]
    )
    assert draws.mean(axis=0) == pytest.approx([2.335, 0.1068], rel=0.01)
    assert draws.std(axis=0) == pytest.approx([0.820, 0.0657], rel=0.01)
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(-0.651, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("correlation", "kappa"), [(-0.9, 0.25), (0.9, 0.25), (0, 0.6), (0.99, 0.1), (-0.99, 0.1)]
)
def test_draws_and_uniform_proposals_follow_the_truncated_normal(correlation, kappa):
    prior, reference = (
        TruncatedNormalPrior(BOUNDS, correlation=correlation, kappa=kappa),
        rejection_sample(correlation, kappa),
    )
    proposed = [
        list(prior.at(*point).values()) for point in np.random.default_rng(1).random((20_000, 2))
    ]
    assert_same_distribution(prior.draws, reference)
    assert_same_distribution(np.array(proposed), reference)


def test_log_scale_is_the_same_prior_on_logarithms():
    log_draws = TruncatedNormalPrior(BOUNDS, correlation=0.5, log=["learning_rate"]).draws
    linear_draws = TruncatedNormalPrior(
        BOUNDS | {"learning_rate": np.log([0.0001, 0.4])}, correlation=0.5
    ).draws
    np.testing.assert_allclose(np.log(log_draws[:, 1]), linear_draws[:, 1])


@pytest.mark.slow
def test_tpe_with_the_prior_beats_random_draws_from_it():
    def loss(depth, learning_rate):
        return np.hypot((depth - 3.5) / 5, (learning_rate - 0.03) / 0.4)

    prior, guided, blind = TruncatedNormalPrior(BOUNDS, correlation=-0.9), [], []
    for seed in range(20):
        study = make_study(seed)
        study.optimize(lambda trial: loss(**prior.suggest(trial)), n_trials=50)
        guided.append(study.best_value)
        blind.append(loss(*np.random.default_rng(seed).choice(prior.draws, 50).T).min())
    assert stats.mannwhitneyu(guided, blind, alternative="less").pvalue < 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"correlation": 1},
        {"kappa": 1},
        {"log": ["rate"]},
        {"bounds": {"a": (0, 1)}},
        {"bounds": {"a": (1, 0), "b": (0, 1)}},
    ],
)
def test_impossible_prior_is_refused(options):
    with pytest.raises(InputError, match="prior: "):
        TruncatedNormalPrior(**{"bounds": BOUNDS, "correlation": 0} | options)


def test_docstring_example_runs():
    assert tuple(doctest.testmod(module, extraglobs={"hyperlens": hyperlens})) == (0, 3)
