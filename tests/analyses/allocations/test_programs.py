import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.covariance import LedoitWolf
from statsmodels.stats.multitest import multipletests

from hyperlens.analyses.allocations import programs, strategies
from hyperlens.analyses.allocations.covariance import nonlinear_shrinkage, poet
from hyperlens.spec.analyses import Allocations


def economy(firms, months=120, seed=0):
    """Means, their margins, the covariance of a three-factor model, and returns drawn from it."""
    rng = np.random.default_rng(seed)
    betas = rng.normal([1, 0, 0], 0.5, (firms, 3)) * [0.04, 0.02, 0.02]
    covariance = betas @ betas.T + np.diag(rng.uniform(0.04, 0.1, firms) ** 2)
    returns = rng.multivariate_normal(np.zeros(firms), covariance, months)
    return rng.normal(0.005, 0.005, firms), rng.uniform(0, 0.005, firms), covariance, returns


@pytest.mark.parametrize("mean", [0.01, 0.002, -0.001, -0.02])
def test_one_asset_equals_corollary_5(mean):
    risk, margin = 3 * 0.05**2, 0.004
    expected = np.sign(mean) * max(abs(mean / risk) - margin / risk, 0)
    ours = programs.uncertainty_averse(np.array([mean]), np.array([[risk]]), np.array([margin]))
    assert ours[0] == pytest.approx(expected, abs=1e-12)


def test_zero_uncertainty_gives_mean_variance():
    means, margins, covariance, _ = economy(40)
    best, safest = np.linalg.solve(covariance, means), np.linalg.solve(covariance, np.ones(40))
    np.testing.assert_allclose(programs.mean_variance(means, covariance), best)
    np.testing.assert_allclose(
        programs.uncertainty_averse(means, covariance, 0 * margins), best, atol=1e-6
    )
    invested = programs.uncertainty_averse(means, covariance, 0 * margins, invested=True)
    np.testing.assert_allclose(invested, best + (1 - best.sum()) * safest / safest.sum(), atol=1e-6)
    sensitive = programs.risk_sensitive(
        means, covariance, 0 * covariance, prior_scale=1, aversion=0
    )
    np.testing.assert_allclose(sensitive, best)


@pytest.mark.parametrize("invested", [False, True])
@pytest.mark.parametrize(("firms", "seed"), [(8, 0), (8, 1), (80, 2)])
def test_many_assets_agree_with_a_convex_solver_on_the_max_min_problem(firms, seed, invested):
    means, margins, covariance, _ = economy(firms, seed=seed)
    weights = cp.Variable(firms)
    if firms < 10:  # The worst of all corners of the box.
        worst = cp.min((means + margins * list(itertools.product([-1, 1], repeat=firms))) @ weights)
    else:
        worst = cp.sum(cp.minimum(*(cp.multiply(means + s * margins, weights) for s in (-1, 1))))
    utility = cp.Maximize(1000 * (worst - cp.quad_form(weights, covariance) / 2))
    cp.Problem(utility, [cp.sum(weights) == 1] * invested).solve(solver=cp.CLARABEL)
    ours = programs.uncertainty_averse(means, covariance, margins, invested=invested)
    np.testing.assert_allclose(ours, weights.value, atol=1e-4)
    assert 0 < np.count_nonzero(ours) < firms


def test_risk_sensitive_equals_equation_a6_and_solves_its_max_min_problem():
    mean, risk, error, prior, tau = 0.01, 0.05**2, 0.004**2, 0.01 * 0.05**2, 2
    shrink = error / (error + prior)
    expected = mean / risk * (1 - shrink) * risk / (prior * shrink + risk) / (tau + 1)
    one = (np.array([mean]), np.array([[risk]]), np.array([[error]]))
    assert programs.risk_sensitive(*one, prior_scale=0.01, aversion=tau)[0] == pytest.approx(
        expected
    )
    means, _, covariance, _ = economy(4)
    errors, inverse = 0.02 * economy(4, seed=5)[2], np.linalg.inv
    posterior = inverse(inverse(errors) + inverse(0.01 * covariance))
    centre, predictive = posterior @ inverse(errors) @ means, covariance + posterior

    def worst_case(w):
        mu = centre - tau * predictive @ w
        divergence = (mu - centre) @ inverse(predictive) @ (mu - centre) / 2
        return w @ mu - w @ predictive @ w / 2 + divergence / tau

    theirs = optimize.minimize(lambda w: -1e4 * worst_case(w), np.zeros(4)).x
    ours = programs.risk_sensitive(means, covariance, errors, prior_scale=0.01, aversion=tau)
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_efficient_sort_solves_equation_27_and_the_signed_sort_drops_wrong_signs():
    means, _, _, returns = economy(30)
    means -= np.sort(means)[2:4].mean()
    weights = strategies.long_short_weights(means, returns, 5)
    spread, ours, covariance = (
        weights["sort"],
        weights["efficient_sort"],
        nonlinear_shrinkage(returns),
    )
    legs = np.hstack([np.eye(30), -np.eye(30)])
    limits = np.vstack([100 * means @ legs, np.kron(np.eye(2), np.ones(30))])
    wanted = [100 * means @ spread, 1, 1]
    theirs = (
        legs
        @ optimize.minimize(
            lambda x: 1e3 * (legs @ x) @ covariance @ (legs @ x),
            np.append(spread.clip(0), (-spread).clip(0)),
            method="SLSQP",
            bounds=[(0, None)] * 60,
            constraints=optimize.LinearConstraint(limits, wanted, wanted),
            tol=1e-12,
        ).x
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert [ours.clip(0).sum(), ours.sum()] == pytest.approx([1, 0], abs=1e-6)
    assert ours @ covariance @ ours < spread @ covariance @ spread
    order, signed = np.argsort(means), np.zeros(30)
    signed[order[-6:]], signed[order[:6]] = 1 / 6, np.where(means[order[:6]] < 0, -1 / 6, 0)
    np.testing.assert_allclose(weights["signed_sort"], signed)
    assert np.sum(signed < 0) == 3
    assert not np.any(list(strategies.long_short_weights(np.full(30, 0.01), returns, 5).values()))


@pytest.mark.slow
def test_poet_equals_its_definition_in_loops_and_beats_the_sample_covariance():
    _, _, _, returns = economy(12, 200)
    centred = returns - returns.mean(axis=0)
    vectors = np.linalg.eigh(np.cov(returns.T))[1][:, -1:]
    common = centred @ vectors @ vectors.T
    residuals, expected = centred - common, common.T @ common / 200
    for i, j in itertools.product(range(12), repeat=2):
        products = residuals[:, i] * residuals[:, j]
        cut = (i != j) * 0.5 * products.std() * (np.sqrt(np.log(12) / 200) + 12**-0.5)
        expected[i, j] += np.sign(products.mean()) * max(abs(products.mean()) - cut, 0)
    np.testing.assert_allclose(poet(returns, 1), expected, atol=1e-12)
    _, _, truth, returns = economy(150, 60)

    def risk(estimate):
        weights = np.linalg.solve(estimate, np.ones(150))
        return weights @ truth @ weights / weights.sum() ** 2

    assert risk(poet(returns, 3)) < min(
        2 * risk(truth), risk(LedoitWolf().fit(returns).covariance_)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("firms", "months"), [(100, 300), (300, 100)])
def test_nonlinear_shrinkage_comes_close_to_the_best_eigenvalues(firms, months):
    """Ledoit and Wolf's design: a fifth of the true eigenvalues are 1, the rest 3 or 10."""
    truth = np.repeat([1.0, 3, 3, 10, 10], firms // 5)
    returns = np.random.default_rng(0).normal(size=(months, firms)) * np.sqrt(truth)
    sample, ours = np.cov(returns.T), nonlinear_shrinkage(returns)
    vectors = np.linalg.eigh(sample)[1]
    best = (vectors * (truth @ vectors**2)) @ vectors.T
    assert np.sum((ours - best) ** 2) < 0.05 * np.sum((sample - best) ** 2)
    assert np.trace(ours) == pytest.approx(truth.sum(), rel=0.05)


def test_long_only_portfolios_follow_benjamini_and_hochberg():
    rng, settings = np.random.default_rng(0), Allocations(models="m", top=[5, 500])
    forecast, se = rng.normal(0.01, 0.01, 200), rng.uniform(0.002, 0.02, 200)
    past = rng.normal(rng.uniform(0, 0.04, 200), 0.08, (60, 200))
    past[:50, 0] = np.nan
    weights = strategies.long_only_weights(forecast, past, se, settings)
    naive = stats.ttest_1samp(past[:, 1:], 0, alternative="greater").pvalue
    passing = {
        "highest": np.ones(200, bool),
        "fci_fdr": multipletests(stats.norm.sf(forecast / se), method="fdr_bh")[0],
        "naive_fdr": np.append(False, multipletests(naive, method="fdr_bh")[0]),
    }
    for name, allowed in passing.items():
        top = [firm for firm in np.argsort(-forecast) if allowed[firm]][:5]
        np.testing.assert_allclose(weights[f"{name}_5"], np.isin(np.arange(200), top) / 5)
        np.testing.assert_allclose(weights[f"{name}_500"], allowed / allowed.sum())
    flat = strategies.long_only_weights(np.zeros(200), past, se, settings)
    np.testing.assert_allclose(flat["highest_5"], 1 / 200)
    assert not flat["fci_fdr_5"].any()


def test_portfolios_are_scaled_as_in_section_4_2():
    means, margins, _, past = economy(40)
    errors = strategies.ForecastErrors(
        margins + 0.001, np.random.default_rng(0).normal(size=(40, 9))
    )
    weights = strategies.optimised_weights(
        means, past, errors, Allocations(models="m", confidence=[1e-9, 0.5])
    )
    for name in ("mean_variance", "min_variance"):
        assert np.sqrt(12) * (past @ weights[name]).std(ddof=1) == pytest.approx(0.2)
    for prefix in ("", "invested_"):
        np.testing.assert_allclose(
            weights[f"{prefix}averse_1e-07"], weights[f"{prefix}mean_variance"], atol=1e-6
        )
    assert [w.sum() for name, w in weights.items() if "invested" in name] == pytest.approx([1] * 4)
    scale = weights["mean_variance"][0] / np.linalg.solve(poet(past, 3), means)[0]
    unscaled = programs.uncertainty_averse(means, poet(past, 3), 0.67449 * errors.se)
    np.testing.assert_allclose(weights["averse_50"], scale * unscaled, atol=1e-5)
