"""The best of many Sharpe ratios, and the tests of a live record."""

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.replications.haircuts import alarms, errors
from hyperlens.evaluation import best_sharpe, sequential
from hyperlens.evaluation.accuracy import sharpe_error, sharpe_ratio

RETURNS = np.random.default_rng(0).normal(np.linspace(0, 0.5, 6)[:, None], 1, (6, 120))


def test_deflated_sharpe_ratio_of_the_papers_example():
    moments = {"skew": -3, "kurtosis": 10}
    ours = best_sharpe.deflated_sharpe(
        2.5 / 250**0.5, variance=0.5 / 250, tried=100, periods=1250, **moments
    )
    assert ours == pytest.approx(0.9004, abs=5e-5)


def test_deflated_best_takes_the_moments_of_the_best_forecast():
    monthly = RETURNS.mean(axis=1) / RETURNS.std(axis=1, ddof=1)
    best = RETURNS[monthly.argmax()]
    moments = {"skew": stats.skew(best), "kurtosis": stats.kurtosis(best, fisher=False)}
    expected = best_sharpe.deflated_sharpe(
        monthly.max(), variance=monthly.var(ddof=1), tried=9, periods=120, **moments
    )
    assert best_sharpe.deflated_best(RETURNS, 9) == pytest.approx(expected)


@pytest.mark.parametrize("copies", [1, 3])
def test_one_forecast_or_its_copies_lose_nothing(copies):
    same = np.repeat(RETURNS[-1:], copies, axis=0)
    ratio, error = sharpe_ratio(same[0]), sharpe_error(same[0])
    assert best_sharpe.debiased_best(same) == pytest.approx((ratio, error))
    assert best_sharpe.sharpe_bound(same) == pytest.approx(ratio + 1.645 * error)


@pytest.mark.parametrize("grid", [(20, 0, 0.8), (20, 0.3, 0.5)])
def test_debiased_best_loses_the_bias_and_the_bound_covers(grid):
    plain, debiased, covered = errors(120, grid, runs=200)
    assert (plain > 0.2, abs(debiased) < 0.1, covered >= 0.93) == (True, True, True)


def test_detectable_sharpe_ratio_is_found_four_times_in_five_and_gives_back_its_months():
    ratio = best_sharpe.detectable_sharpe(2.5, 120)
    assert stats.norm.sf(2.5 - ratio * 10**0.5) == pytest.approx(0.8, abs=1e-3)
    assert best_sharpe.months_needed(2.5, 0.5001 * ratio) == 480


@pytest.mark.parametrize(("total", "months"), [(0, 1), (9, 5), (-4, 30)])
def test_evidence_is_the_likelihood_ratio_averaged_over_its_prior(total, months):
    def weighted(mean):
        ratio = np.exp(mean * total - months * mean**2 / 2)
        return ratio * stats.halfnorm.pdf(mean, scale=12**-0.5)

    expected = integrate.quad(weighted, 0, 10)[0]
    assert sequential.mixture_evidence(total, months) == pytest.approx(expected)


@pytest.mark.slow
def test_evidence_may_be_read_every_month_and_finds_skill_and_decay():
    assert alarms(36, 0, 0, runs=100).max() <= 0.05
    assert alarms(120, 1.5, 1.5, runs=30)[0] > 0.8
    assert alarms(120, 2.5, 0, runs=30)[1] > 0.8
