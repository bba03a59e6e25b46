"""Scores of one month's forecasts, shaped (configurations, firms), against its returns."""

import numpy as np

from hyperlens.common.arrays import Array, BoolArray, Float32Array, FloatArray, IntArray, kernel
from hyperlens.evaluation.ordering import row_orders
from hyperlens.evaluation.quantiles import SAME_FORECAST, portfolio_edges

# A forecast of 10,000% a month is no forecast: the fit has diverged.
DIVERGENCE_LIMIT = 100.0
_DECILES = 10
# Forecasts that vary less than this share of what returns do can move R² by 0.004 points at most.
_LEAST_RELATIVE_SPREAD = 2e-5


@kernel
def is_sane(forecasts: Float32Array) -> BoolArray:
    """Whether each configuration's forecasts are all finite, and within `DIVERGENCE_LIMIT`."""
    sane = np.empty(len(forecasts), np.bool_)
    for config in range(len(forecasts)):
        within = True
        for firm in range(forecasts.shape[1]):
            within &= abs(forecasts[config, firm]) <= np.float32(DIVERGENCE_LIMIT)
        sane[config] = within
    return sane


@kernel
def loss_gain(forecasts: Float32Array, returns: FloatArray) -> FloatArray:
    """Eq. 18: the zero forecast's mean squared error minus each configuration's.

    Written as f * (2r - f), which is exactly zero for a zero forecast.
    """
    gains = np.empty(len(forecasts))
    for config in range(len(forecasts)):
        total = 0.0
        for firm in range(len(returns)):
            forecast = np.float64(forecasts[config, firm])
            total += forecast * (2 * returns[firm] - forecast)
        gains[config] = total / len(returns)
    return gains


@kernel
def _variance_and_covariance(
    forecasts: Float32Array, returns: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Across firms, each configuration's variance, and its covariance with the returns."""
    variances, covariances = np.zeros(len(forecasts)), np.zeros(len(forecasts))
    mean_return = returns.mean()
    for config in range(len(forecasts)):
        total, squares, products = 0.0, 0.0, 0.0
        for firm in range(len(returns)):
            total += forecasts[config, firm]
        for firm in range(len(returns)):
            deviation = forecasts[config, firm] - total / len(returns)
            squares += deviation * deviation
            products += deviation * (returns[firm] - mean_return)
        variances[config], covariances[config] = squares / len(returns), products / len(returns)
    return variances, covariances


def _is_negligible(
    variances: FloatArray, forecasts: Float32Array, returns: FloatArray
) -> BoolArray:
    """Whether forecasts of these variances differ between firms by no more than noise."""
    with np.errstate(all="ignore"):
        beside_returns = variances <= _LEAST_RELATIVE_SPREAD**2 * returns.var()
        return np.asarray(beside_returns | (np.ptp(forecasts, axis=1) <= SAME_FORECAST))


def without_noise(forecast: Float32Array, returns: FloatArray) -> Float32Array:
    """One month's forecast, made exactly constant if it is so but for noise.

    That is judged against the spread of `returns`, which may be of any month and firms.
    """
    constant = _is_negligible(np.array([forecast.var(dtype=float)]), forecast[None], returns)[0]
    return np.full_like(forecast, forecast[0]) if constant else forecast


def selection_scores(
    forecasts: Float32Array, returns: FloatArray
) -> tuple[FloatArray, BoolArray, FloatArray]:
    """Each forecast's gain from selection, whether it is constant, and its variance across firms.

    The gain is var(r) - var(r - f). It and the variance are exactly zero for a constant forecast.
    """
    variances, covariances = _variance_and_covariance(forecasts, returns)
    constant = _is_negligible(variances, forecasts, returns)
    selection = 2 * covariances - variances
    return np.where(constant, 0.0, selection), constant, np.where(constant, 0.0, variances)


def selection_gain(forecasts: Float32Array, returns: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The part of `loss_gain` from telling firms apart, and which forecasts are constant."""
    return selection_scores(forecasts, returns)[:2]


def information_from(selection: FloatArray, variance: FloatArray) -> FloatArray:
    """The return to one standard deviation of a forecast: cov(r, f) / sd(f), or 0 if constant."""
    with np.errstate(all="ignore"):
        return np.where(variance == 0, 0.0, (selection + variance) / 2 / np.sqrt(variance))


def information(forecast: Float32Array, returns: FloatArray) -> float:
    """One forecast's information in one month. See `information_from`."""
    selection, _, variance = selection_scores(forecast[None], returns)
    return float(information_from(selection, variance)[0])


def rank_scores(
    forecasts: Float32Array, returns: FloatArray, constant: BoolArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Spearman's correlation, and the equal-weighted return of the top decile minus the bottom.

    A constant forecast has no correlation and a spread of exactly zero. `constant` marks those,
    if they are known already.
    """
    finite = np.isfinite(forecasts).all(axis=1)
    rankable = finite & ~(selection_gain(forecasts, returns)[1] if constant is None else constant)
    correlations, spreads = np.full(len(forecasts), np.nan), np.where(finite, 0.0, np.nan)
    returns = returns.copy()  # Whether or not it was read-only, one compiled kernel serves.
    centred_ranks = _centred_ranks(returns, np.argsort(returns))
    values, edges = forecasts[rankable], portfolio_edges(len(returns), _DECILES)
    correlations[rankable], spreads[rankable] = _rank_ic_and_spread(
        values, row_orders(values), centred_ranks, returns, edges[1], edges[-2]
    )
    return correlations, spreads if len(returns) >= _DECILES else np.full_like(spreads, np.nan)


def month_scores(forecasts: Float32Array, returns: FloatArray) -> tuple[Array, ...]:
    """Each configuration's gain, selection, rank correlation, spread, constancy and variance."""
    selection, constant, variance = selection_scores(forecasts, returns)
    ranked = rank_scores(forecasts, returns, constant)
    return loss_gain(forecasts, returns), selection, *ranked, constant, variance


@kernel
def _centred_ranks(values: FloatArray, order: IntArray) -> FloatArray:
    """The ranks less their mean, from the order that sorts the values. Ties share their ranks."""
    ranks, first = np.empty(len(values)), 0
    for stop in range(1, len(values) + 1):
        if stop == len(values) or values[order[stop]] != values[order[first]]:
            for tied in range(first, stop):
                ranks[order[tied]] = (first + stop - len(values)) / 2
            first = stop
    return ranks


@kernel
def _rank_ic_and_spread(
    forecasts: Float32Array,
    order: IntArray,
    centred_ranks: FloatArray,
    returns: FloatArray,
    bottom_stop: int,
    top_start: int,
) -> tuple[FloatArray, FloatArray]:
    """Each configuration's rank correlation and decile spread, from the order of its firms."""
    firms, return_variance = len(returns), (centred_ranks * centred_ranks).sum()
    correlations, spreads = np.empty(len(forecasts)), np.empty(len(forecasts))
    for config in range(len(forecasts)):
        values, firm_order = forecasts[config], order[config]
        product, has_ties, last = 0.0, False, np.float32(-np.inf)
        for place in range(firms):
            firm = np.uint64(firm_order[place])
            product += place * centred_ranks[firm]
            has_ties, last = has_ties | (values[firm] == last), values[firm]
        if has_ties:
            product, variance, bottom, top = _sums_with_ties(
                values, firm_order, centred_ranks, returns, bottom_stop, top_start
            )
        else:
            variance, bottom, top = (firms * firms - 1) * firms / 12, 0.0, 0.0
            for place in range(bottom_stop):
                bottom += returns[firm_order[place]]
            for place in range(top_start, firms):
                top += returns[firm_order[place]]
        correlations[config] = product / np.sqrt(variance * return_variance)
        spreads[config] = top / (firms - top_start) - bottom / bottom_stop
    return correlations, spreads


@kernel
def _sums_with_ties(
    values: Float32Array,
    order: IntArray,
    centred_ranks: FloatArray,
    returns: FloatArray,
    bottom_stop: int,
    top_start: int,
) -> tuple[float, float, float, float]:
    """The sums of the ranks' products, of their squares, and of the two deciles' returns.

    Firms with the same forecast share their ranks, and the deciles that they span.
    """
    firms, product, variance, top, bottom = len(returns), 0.0, 0.0, 0.0, 0.0
    first, tied_ranks, tied_returns = 0, 0.0, 0.0
    for stop in range(1, firms + 1):
        tied_ranks += centred_ranks[order[stop - 1]]
        tied_returns += returns[order[stop - 1]]
        if stop == firms or values[order[stop]] != values[order[first]]:
            rank = (first + stop - firms) / 2
            product += rank * tied_ranks
            variance += rank * rank * (stop - first)
            if first < bottom_stop:
                bottom += tied_returns * (min(stop, bottom_stop) - first) / (stop - first)
            if stop > top_start:
                top += tied_returns * (stop - max(first, top_start)) / (stop - first)
            first, tied_ranks, tied_returns = stop, 0.0, 0.0
    return product, variance, bottom, top
