"""What trading on the validated forecasts would have earned."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.monotonic import monotonic_relation
from hyperlens.portfolios.performance import factor_alpha, performance
from hyperlens.portfolios.sorts import Sorted, sort_portfolios
from hyperlens.spec.schema import Portfolios
from hyperlens.store.study import Stored, once
from hyperlens.tables.frames import PATH, Row, floats, frame

_KEYS = PATH | {"weighting": pl.String}
PERFORMANCE = floats(
    "predicted mean t sd sharpe sortino skew kurtosis drawdown worst_month turnover net_mean "
    "net_sharpe break_even_bps"
)
ALPHA = floats("alpha alpha_t information_ratio")
_MONOTONIC = floats("mr_p mr_studentised_p mr_sharpe_p mr_sharpe_studentised_p")


def settings_of(study: Stored) -> Portfolios:
    return Portfolios.model_validate(study.manifest.study.get("portfolios", {}))


def weightings(study: Stored) -> dict[str, FloatArray]:
    sizes = {"equal": np.ones(len(study.rows))}
    if "size" in study.rows:
        sizes["value"] = np.nan_to_num(study.column("size")).clip(0)
    return sizes


def portfolio_names(quantiles: int) -> list[str]:
    return [*map(str, range(1, quantiles + 1)), "H-L"]


@once
def factor_returns(study: Stored) -> FloatArray:
    """Shaped (test months, factors)."""
    by_factor = study.manifest.factors.values()
    return np.array([[f.get(month) for f in by_factor] for month in study.calendar.months], float)


@once
def single_sorts(study: Stored, quantiles: int) -> list[tuple[Row, Sorted]]:
    returns, starts = study.column("return"), study.calendar.starts
    return [
        (
            pick.key | {"weighting": name},
            sort_portfolios(forecast, returns, sizes, study.firms, starts, quantiles),
        )
        for pick, forecast in zip(study.picks, study.picked_forecasts, strict=True)
        for name, sizes in weightings(study).items()
    ]


def _monotonic(returns: FloatArray, seed: int) -> Row:
    returns = returns[:, ~np.isnan(returns).any(axis=0)]
    if returns.shape[1] < 2:
        return {}
    weights = np.vstack(
        [
            np.full(returns.shape[1], 1 / returns.shape[1]),
            stationary_weights(returns.shape[1], seed),
        ]
    )
    means = weights @ returns.T
    with np.errstate(all="ignore"):
        sharpes = means / np.sqrt(weights @ (returns**2).T - means**2)
        tested = (
            *monotonic_relation(means[0], means[1:]),
            *monotonic_relation(sharpes[0], sharpes[1:]),
        )
    return dict(zip(_MONOTONIC, tested, strict=True))


@once
def portfolios(study: Stored, chosen: Portfolios | None = None) -> pl.DataFrame:
    settings, factors = chosen or settings_of(study), factor_returns(study)
    names = portfolio_names(settings.quantiles)

    def rows() -> Iterator[Row]:
        for key, sort in single_sorts(study, settings.quantiles):
            for name, realised, predicted, turnover in zip(
                names, sort.realised, sort.predicted, sort.turnover, strict=True
            ):
                row = (
                    key
                    | {"portfolio": name}
                    | performance(realised, predicted, turnover, settings.cost_bps)
                )
                row |= factor_alpha(realised, factors) if factors.size else {}
                yield row | (
                    _monotonic(sort.realised[:-1], study.manifest.study["seed"])
                    if name == "H-L"
                    else {}
                )

    return frame(
        rows(),
        _KEYS
        | {"portfolio": pl.String}
        | PERFORMANCE
        | ALPHA
        | _MONOTONIC
        | {"alpha_months": pl.Int64},
    )


@once
def legs(study: Stored) -> pl.DataFrame:
    """Monthly returns of the top and bottom portfolio and their difference, and their
    running sums."""
    names = {"long": -2, "short": 0, "long_short": -1}
    parts = [
        pl.DataFrame(
            key | {"month": study.calendar.months} | {n: sort.realised[i] for n, i in names.items()}
        )
        .fill_nan(None)
        .with_columns(pl.col(*names).fill_null(0).cum_sum().name.prefix("cumulative_"))
        for key, sort in single_sorts(study, settings_of(study).quantiles)
    ]
    sums = " ".join([*names, *(f"cumulative_{name}" for name in names)])
    return pl.concat(
        [frame([], _KEYS | {"month": pl.String} | floats(sums)), *parts], how="vertical_relaxed"
    )
