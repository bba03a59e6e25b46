"""One month's weights under each strategy, from its forecasts and the returns before it."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from hyperlens.analyses.allocations import programs
from hyperlens.analyses.allocations.covariance import nonlinear_shrinkage, poet
from hyperlens.analyses.intervals.standard_errors import critical_value
from hyperlens.common.arrays import BoolArray, FloatArray, IntArray
from hyperlens.evaluation.quantiles import SAME_FORECAST, forecast_shares
from hyperlens.spec.analyses import Allocations

LONG_ONLY = ("fci_fdr", "highest", "naive_fdr")
_LEAST_MONTHS_TO_TEST = 24
_LEAST_MONTHS_FOR_COVARIANCE = 13

Weights = dict[str, FloatArray]


@dataclass(frozen=True)
class Errors:
    se: FloatArray
    loadings: FloatArray  # They give the correlations of the forecast errors.


def averse_name(confidence: float) -> str:
    return f"averse_{100 * confidence:g}"


def strategy_names(settings: Allocations, *, with_errors: bool) -> list[str]:
    averse = [averse_name(level) for level in settings.confidence] * with_errors
    choices = LONG_ONLY if with_errors else LONG_ONLY[1:]
    return [
        *("mean_variance", "min_variance", "equal_weight", *averse),
        *["risk_sensitive"] * with_errors,
        *(f"invested_{name}" for name in ("mean_variance", "min_variance", *averse)),
        *("sort", "signed_sort", "efficient_sort"),
        *(f"{choice}_{count}" for count in settings.top for choice in choices),
    ]


def largest_firms(sizes: FloatArray, past: FloatArray, count: int) -> IntArray:
    """Among those with a size, and with a return in every past month that is not always
    the same."""
    if len(past) < _LEAST_MONTHS_FOR_COVARIANCE:
        return np.zeros(0, np.int64)
    eligible = np.flatnonzero((sizes > 0) & (np.ptp(past, axis=0) > 0))
    return np.sort(eligible[np.argsort(-sizes[eligible], kind="stable")[:count]])


def optimised(
    forecast: FloatArray, past: FloatArray, errors: Errors | None, settings: Allocations
) -> Weights:
    """Section 4.2. The mean-variance portfolio is scaled to the target volatility over the past
    months, and its constant serves all that derive from it."""

    def scale_of(weights: FloatArray) -> float:
        deviation = np.sqrt(12) * (past @ weights).std(ddof=1)
        return float(settings.volatility / deviation) if deviation else 1.0

    covariance, ones = poet(past, settings.factors), np.ones(len(forecast))
    best, safest = (programs.mean_variance(means, covariance) for means in (forecast, ones))
    scale, invested_safest = scale_of(best), safest / safest.sum()
    weights = {
        "mean_variance": scale * best,
        "min_variance": scale_of(safest) * safest,
        "equal_weight": ones / len(ones),
        "invested_mean_variance": scale * best + (1 - scale * best.sum()) * invested_safest,
        "invested_min_variance": invested_safest,
    }
    if errors is None:
        return weights
    for confidence in settings.confidence:
        # Scaling weights is the same as lowering risk aversion, which also works under a budget.
        program = (forecast, covariance / scale, critical_value(confidence) * errors.se)
        name = averse_name(confidence)
        weights[name] = programs.uncertainty_averse(*program)
        weights[f"invested_{name}"] = programs.uncertainty_averse(*program, invested=True)
    root = errors.loadings * (errors.se / np.linalg.norm(errors.loadings, axis=1))[:, None]
    weights["risk_sensitive"] = scale * programs.risk_sensitive(
        forecast,
        covariance,
        root @ root.T,
        prior_scale=settings.prior_scale,
        aversion=settings.uncertainty_aversion,
    )
    return weights


def sorted_spreads(forecast: FloatArray, past: FloatArray, quantiles: int) -> Weights:
    """The VASA paper's long-short portfolios. In the signed one, cash takes the place of a firm
    whose forecast has the wrong sign for its leg."""
    if len(forecast) < quantiles:
        return {}
    shares = forecast_shares(forecast, quantiles)
    spread = shares[:, -1] / shares[:, -1].sum() - shares[:, 0] / shares[:, 0].sum()
    spread[np.abs(spread) < 1e-12] = 0
    return {
        "sort": spread,
        "signed_sort": np.where(spread * forecast < 0, 0.0, spread),
        "efficient_sort": programs.efficient_sort(forecast, nonlinear_shrinkage(past), spread),
    }


def long_only(
    forecast: FloatArray, past: FloatArray, se: FloatArray | None, settings: Allocations
) -> Weights:
    """Section 4.3: equal weights on the highest forecasts, among the firms that pass a test."""
    passing = {
        "highest": np.ones(len(forecast), bool),
        "naive_fdr": discoveries(_mean_return_p(past), settings.fdr),
    }
    if se is not None:
        passing["fci_fdr"] = discoveries(stats.norm.sf(forecast / se), settings.fdr)
    return {
        f"{name}_{count}": _highest(forecast, allowed, count)
        for count in settings.top
        for name, allowed in passing.items()
    }


def discoveries(p_values: FloatArray, rate: float) -> BoolArray:
    """Benjamini and Hochberg's, among the firms that were tested."""
    tested, found = ~np.isnan(p_values), np.zeros(len(p_values), bool)
    if tested.any():
        found[tested] = stats.false_discovery_control(p_values[tested]) <= rate
    return found


def _mean_return_p(past: FloatArray) -> FloatArray:
    months, p_values = (~np.isnan(past)).sum(axis=0), np.full(past.shape[1], np.nan)
    known = months >= _LEAST_MONTHS_TO_TEST
    own = past[:, known]
    with np.errstate(all="ignore"):
        t = np.nanmean(own, axis=0) / np.nanstd(own, axis=0, ddof=1) * np.sqrt(months[known])
    p_values[known] = stats.t.sf(t, months[known] - 1)
    return p_values


def _highest(forecast: FloatArray, allowed: BoolArray, count: int) -> FloatArray:
    """Firms tied for the last place share it."""
    if not allowed.any() or np.ptp(forecast) <= SAME_FORECAST:
        return np.asarray(allowed / max(allowed.sum(), 1))
    count = min(count, int(allowed.sum()))
    last = np.sort(forecast[allowed])[-count]
    above, tied = allowed & (forecast > last), allowed & (forecast == last)
    return np.asarray((above + tied * (count - above.sum()) / tied.sum()) / count)
