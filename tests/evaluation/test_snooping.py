import itertools

import numpy as np
import pytest
from arch.bootstrap import MCS, SPA, StationaryBootstrap

from benchmarks.replications.nulls import (
    confidence_set_drops,
    grid_rejections,
    monotonic_rejections,
    series,
)
from hyperlens.evaluation import snooping
from hyperlens.evaluation.bootstrap import stationary_weights, variance_correction, widened
from hyperlens.evaluation.confidence_set import confidence_set_p, range_test
from hyperlens.evaluation.monotonic import monotonic_relation

MONTHS = 150
GAIN = series(np.random.default_rng(3), 12, MONTHS) + np.linspace(-0.4, 0.2, 12)[:, None]
WEIGHTS = stationary_weights(MONTHS, 0)


def archs_weights(seed, draws):
    bootstrap = StationaryBootstrap(6, np.arange(MONTHS), seed=seed)
    return (
        np.array([np.bincount(d[0][0], minlength=MONTHS) for d in bootstrap.bootstrap(draws)])
        / MONTHS
    )


def test_bootstrap_means_vary_as_archs_do():
    smooth = np.cumsum(GAIN, axis=1)
    ours, theirs = stationary_weights(MONTHS, 0, 5000), archs_weights(0, 5000)
    np.testing.assert_allclose(
        (ours @ smooth.T).std(axis=0), (theirs @ smooth.T).std(axis=0), rtol=0.05
    )
    np.testing.assert_allclose(ours.mean(axis=0) * MONTHS, 1, atol=0.07)


def test_reality_check_equals_archs_on_the_same_resamples():
    theirs = SPA(np.zeros(MONTHS), -GAIN.T, block_size=6, reps=500, studentize=False, seed=1)
    theirs.compute()
    assert 0 < theirs.pvalues["upper"] < 1
    assert snooping.reality_check(GAIN, archs_weights(1, 500)) == pytest.approx(
        theirs.pvalues["upper"]
    )


@pytest.mark.slow
def test_confidence_set_equals_archs_on_the_same_resamples_and_scales():
    theirs = MCS(-GAIN.T, 0.1, reps=500, block_size=6, method="R", seed=1)
    theirs.compute()
    assert 1 < len(theirs.included) < len(GAIN)
    shifts = GAIN @ archs_weights(1, 500).T - GAIN.mean(axis=1, keepdims=True)
    ours = range_test(GAIN.mean(axis=1), shifts, shifts @ shifts.T / 500)
    np.testing.assert_allclose(ours, theirs.pvalues.sort_index()["Pvalue"])


def test_copies_of_a_forecast_share_its_place_in_the_confidence_set():
    p_values = confidence_set_p(np.vstack([GAIN, GAIN[:3], GAIN[:3] * (1 + 1e-15)]), WEIGHTS)
    np.testing.assert_allclose(
        p_values, np.r_[confidence_set_p(GAIN, WEIGHTS), p_values[:3], p_values[:3]]
    )


def test_spa_ignores_the_scale_of_each_forecast_and_the_reality_check_does_not():
    scaled = GAIN * np.geomspace(1000, 1, 12)[:, None]
    assert snooping.superior_predictive_ability(
        scaled, WEIGHTS
    ) == snooping.superior_predictive_ability(GAIN, WEIGHTS)
    assert snooping.reality_check(scaled, WEIGHTS) > snooping.reality_check(GAIN, WEIGHTS) + 0.1


def test_romano_wolf_equals_a_plain_step_down():
    resamples = [
        GAIN[:, np.repeat(range(MONTHS), np.rint(w * MONTHS).astype(int))] for w in WEIGHTS
    ]
    mean = GAIN.mean(axis=1)
    shifts = variance_correction(WEIGHTS) * np.array([r.mean(axis=1) - mean for r in resamples])
    error = np.minimum(shifts.std(axis=0), GAIN.std(axis=1) / np.sqrt(MONTHS))
    hopeless = mean < -error * np.sqrt(2 * np.log(np.log(MONTHS)))
    assert 0 < hopeless.sum() < len(GAIN)
    draws = (shifts + mean * hopeless) / [r.std(axis=1) for r in resamples]
    statistics, left, floor, expected = mean / GAIN.std(axis=1), list(range(12)), 0, {}
    while left:
        best = max(left, key=statistics.__getitem__)
        floor = expected[best] = max(floor, np.mean(draws[:, left].max(axis=1) >= statistics[best]))
        left.remove(best)
    np.testing.assert_allclose(
        snooping.romano_wolf(GAIN, WEIGHTS), [1 if hopeless[i] else expected[i] for i in range(12)]
    )


def test_overfitting_probability_equals_a_plain_loop_and_is_zero_for_real_skill():
    gain, below = GAIN[-6:, :10], []
    for half in map(list, itertools.combinations(range(10), 5)):
        outside = np.delete(gain, half, axis=1).mean(axis=1)
        below.append(outside[gain[:, half].mean(axis=1).argmax()] < np.median(outside))
    assert snooping.overfitting_probability(gain) == pytest.approx(np.mean(below))
    assert snooping.overfitting_probability(GAIN + 5 * np.eye(12, 1)) == 0


@pytest.mark.parametrize("months", [12, 24, 120])
def test_widened_resamples_of_independent_months_vary_as_their_mean_does(months):
    noise, weights = (
        np.random.default_rng(0).normal(size=(4000, months)),
        stationary_weights(months, 0),
    )
    shifts = noise @ widened(weights).T - noise.mean(axis=1, keepdims=True)
    assert np.mean(shifts**2) == pytest.approx(1 / months, rel=0.03)


@pytest.mark.slow
def test_confidence_set_keeps_equal_forecasts_and_drops_worse_ones():
    assert confidence_set_drops(100, 40, 60) <= 0.15
    p_values = confidence_set_p(GAIN, WEIGHTS)
    assert p_values[0] < 0.01 < 0.1 < p_values[-1]


def test_forecast_that_is_not_eligible_raises_the_bar_but_cannot_clear_it():
    gain, others = GAIN + 5 * np.eye(12, 1), np.arange(12) > 0
    for test in (snooping.superior_predictive_ability, snooping.reality_check):
        assert test(gain, WEIGHTS) == 0 < test(gain[others], WEIGHTS) < test(gain, WEIGHTS, others)


@pytest.mark.slow
@pytest.mark.parametrize("months", [24, 120])
def test_spa_holds_its_size_where_the_naive_test_does_not(months):
    rates = grid_rejections(200, 40, months)
    assert rates["SPA"] <= 0.08
    assert rates["Romano-Wolf"] <= 0.08
    assert rates["naive"] > 0.5


def test_spa_keeps_its_power_among_wild_configurations():
    rates = grid_rejections(30, 40, 200, signal=0.5, wild=5)
    assert rates["SPA"] > 0.8
    assert rates["reality check"] < 0.1


@pytest.mark.slow
def test_monotonic_relation_test_holds_its_size_and_has_power():
    assert max(monotonic_rejections(200, 120).values()) <= 0.08
    assert min(monotonic_rejections(30, 200, step=0.2).values()) > 0.8


def test_identical_portfolios_do_not_rise():
    same = np.tile(GAIN[0], (10, 1))
    assert monotonic_relation(same.mean(axis=1), WEIGHTS @ same.T) == (1, 1)


def test_forecasts_that_are_constant_in_most_months_hide_no_skill():
    sparse = series(np.random.default_rng(0), 30, MONTHS) * (
        np.arange(MONTHS) // 10 == np.arange(30)[:, None] % 15
    )
    assert snooping.superior_predictive_ability(np.vstack([GAIN[-1] + 0.4, sparse]), WEIGHTS) < 0.01


@pytest.mark.slow
def test_forecasts_that_are_idle_but_for_one_bad_year_cost_neither_power_nor_size():
    with_signal = grid_rejections(100, 40, 120, signal=0.5, idle=12)
    without = grid_rejections(200, 40, 120, idle=12)
    for test in ("SPA", "Romano-Wolf"):
        assert with_signal[test] >= 0.8
        assert 0.02 <= without[test] <= 0.08
