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
_MIN_MONTHS_TO_TEST = 24
_MIN_MONTHS_FOR_COVARIANCE = 13

Weights = dict[str, FloatArray]


@dataclass(frozen=True)
class ForecastErrors:
    """The standard errors of a month's forecasts, and their loadings."""

    se: FloatArray
    loadings: FloatArray  # They give the correlations of the forecast errors.


def averse_name(confidence: float) -> str:
    """The name of the uncertainty-averse strategy at a confidence level, such as `averse_95`."""
    return f"averse_{100 * confidence:g}"


def strategy_names(settings: Allocations, *, with_errors: bool, with_impact: bool) -> list[str]:
    """The names of all strategies, with or without those that need standard errors or impact."""
    averse_names = [averse_name(level) for level in settings.confidence] * with_errors
    choices = LONG_ONLY if with_errors else LONG_ONLY[1:]
    return [
        *("mean_variance", "min_variance", "equal_weight", *averse_names),
        *(["risk_sensitive"] if with_errors else []),
        *(["cost_aware"] if with_impact else []),
        *(f"invested_{name}" for name in ("mean_variance", "min_variance", *averse_names)),
        *("sort", "signed_sort", "efficient_sort"),
        *(f"{choice}_{count}" for count in settings.top for choice in choices),
    ]


def largest_firms(sizes: FloatArray, past: FloatArray, count: int) -> IntArray:
    """The indices of the `count` largest firms that a covariance can be estimated for.

    They have a size, and a return in every past month that is not always the same.
    """
    if len(past) < _MIN_MONTHS_FOR_COVARIANCE:
        return np.zeros(0, np.int64)
    eligible = np.flatnonzero((sizes > 0) & (np.ptp(past, axis=0) > 0))
    return np.sort(eligible[np.argsort(-sizes[eligible], kind="stable")[:count]])


def optimised_weights(
    forecast: FloatArray, past: FloatArray, errors: ForecastErrors | None, settings: Allocations
) -> Weights:
    """The weights of mean-variance and the strategies compared with it (Section 4.2), by name.

    The mean-variance portfolio is scaled to the target volatility over the past months, and its
    constant serves all that derive from it.
    """
    covariance, ones = poet(past, settings.factors), np.ones(len(forecast))
    tangency, min_var = (programs.mean_variance(means, covariance) for means in (forecast, ones))
    scale, invested_min_var = _scale(tangency, past, settings), min_var / min_var.sum()
    weights = {
        "mean_variance": scale * tangency,
        "min_variance": _scale(min_var, past, settings) * min_var,
        "equal_weight": ones / len(ones),
        "invested_mean_variance": scale * tangency
        + (1 - scale * tangency.sum()) * invested_min_var,
        "invested_min_variance": invested_min_var,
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


def _scale(weights: FloatArray, past: FloatArray, settings: Allocations) -> float:
    """The multiple of these weights that would have had the target volatility."""
    deviation = np.sqrt(12) * (past @ weights).std(ddof=1)
    return float(settings.volatility / deviation) if deviation else 1.0


def cost_aware_weights(
    forecast: FloatArray,
    past: FloatArray,
    held: FloatArray,
    impact: FloatArray,
    settings: Allocations,
) -> FloatArray:
    """Mean-variance less the cost of price impact (Jensen, Kelly, Malamud and Pedersen).

    Trading a firm from its `held` weight costs `impact` times the square of the trade. The risk
    aversion is that of `mean_variance`, so without impact the two are the same.
    """
    covariance = poet(past, settings.factors)
    risk = covariance / _scale(programs.mean_variance(forecast, covariance), past, settings)
    return programs.mean_variance(forecast + 2 * impact * held, risk + np.diag(2 * impact))


def long_short_weights(forecast: FloatArray, past: FloatArray, quantiles: int) -> Weights:
    """The weights of the VASA paper's long-short portfolios, by name.

    In the signed one, cash takes the place of a firm whose forecast has the wrong sign for its leg.
    """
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


def long_only_weights(
    forecast: FloatArray, past: FloatArray, se: FloatArray | None, settings: Allocations
) -> Weights:
    """Section 4.3: equal weights on the highest forecasts, among the firms that pass a test."""
    screens = {
        "highest": np.ones(len(forecast), bool),
        "naive_fdr": discoveries(_mean_return_p(past), settings.fdr),
    }
    if se is not None:
        screens["fci_fdr"] = discoveries(stats.norm.sf(forecast / se), settings.fdr)
    return {
        f"{name}_{count}": _top_weights(forecast, allowed, count)
        for count in settings.top
        for name, allowed in screens.items()
    }


def discoveries(p_values: FloatArray, rate: float) -> BoolArray:
    """Which firms are significant at Benjamini and Hochberg's false discovery `rate`.

    Only the firms that were tested count.
    """
    is_tested, is_discovery = ~np.isnan(p_values), np.zeros(len(p_values), bool)
    if is_tested.any():
        is_discovery[is_tested] = stats.false_discovery_control(p_values[is_tested]) <= rate
    return is_discovery


def _mean_return_p(past: FloatArray) -> FloatArray:
    """Each firm's one-sided t-test p-value for a positive mean return; NaN with too few months."""
    months, p_values = (~np.isnan(past)).sum(axis=0), np.full(past.shape[1], np.nan)
    testable = months >= _MIN_MONTHS_TO_TEST
    sample = past[:, testable]
    with np.errstate(all="ignore"):
        t = (
            np.nanmean(sample, axis=0)
            / np.nanstd(sample, axis=0, ddof=1)
            * np.sqrt(months[testable])
        )
    p_values[testable] = stats.t.sf(t, months[testable] - 1)
    return p_values


def _top_weights(forecast: FloatArray, allowed: BoolArray, count: int) -> FloatArray:
    """Equal weights on the `count` allowed firms with the highest forecasts.

    Firms tied for the last place share it.
    """
    if not allowed.any() or np.ptp(forecast) <= SAME_FORECAST:
        return np.asarray(allowed / max(int(allowed.sum()), 1))
    count = min(count, int(allowed.sum()))
    cutoff = np.sort(forecast[allowed])[-count]
    above, tied = allowed & (forecast > cutoff), allowed & (forecast == cutoff)
    return np.asarray((above + tied * (count - above.sum()) / tied.sum()) / count)
