"""The leak alarm: features that track the return they are to predict implausibly well.

No known characteristic has a mean monthly rank correlation with returns much beyond 0.1. A level
that holds the month's own price, such as an unlagged size, correlates little, but its change does.
Volatility predicts the size of a return too, but hardly better than that of the month before.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array, FloatArray, IntArray
from hyperlens.common.errors import log
from hyperlens.common.text import counted
from hyperlens.panel.notices import warn
from hyperlens.panel.prepare.scale import rank_scale

_MAX_PLAUSIBLE_CORRELATION = 0.25
_MAX_PLAUSIBLE_WITH_SIZE, _MAX_PLAUSIBLE_LEAD = 0.4, 0.1
_MIN_STANDARD_ERRORS = 5
_MONTHS_SAMPLED, _FIRMS_SAMPLED, _ENOUGH_PAIRS = 36, 300, 60
_MIN_CORRELATION_OF_A_PRICE = 0.6
_ADVICE = "Check data.timing, give it a lag under data.lags, or exclude it."


def find_leaks(
    names: Sequence[str],
    values_of: Callable[[slice], FloatArray],
    firms: IntArray,
    returns: FloatArray,
    starts: IntArray,
) -> dict[str, str]:
    """A warning for each column that tracks the return, or its size, too well.

    `values_of` gives some rows' raw values, shaped (names, rows).
    """
    # Sums of rank products, of squared feature ranks, of squared return ranks, and of pairs.
    sums = np.zeros((5, 4, len(names)))
    for month in np.unique(np.linspace(0, len(starts) - 2, _MONTHS_SAMPLED).astype(int)):
        rows, previous_rows = (
            slice(*starts[month : month + 2]),
            slice(starts[max(month - 1, 0)], starts[month]),
        )
        values = values_of(rows)
        ranks = rank_scale(values)
        sums[0] += _rank_sums(ranks, returns[rows])
        sums[3] += _rank_sums(ranks, np.abs(returns[rows]))
        _, positions, previous_positions = np.intersect1d(
            firms[rows], firms[previous_rows], True, return_indices=True
        )
        # `take` keeps each column's values together, which sorting them needs to be fast.
        previous_values = values_of(previous_rows).take(previous_positions, axis=1)
        for kind, change in enumerate(
            _changes(values.take(positions, axis=1), previous_values), start=1
        ):
            sums[kind] += _rank_sums(rank_scale(change), returns[rows][positions])
        earlier_sizes = np.abs(returns[previous_rows][previous_positions])
        sums[4] += _rank_sums(ranks.take(positions, axis=1), earlier_sizes)
    with np.errstate(all="ignore"):
        correlations = sums[:, 0] / np.sqrt(sums[:, 1] * sums[:, 2])
        strengths, noise = np.abs(correlations), _MIN_STANDARD_ERRORS / np.sqrt(sums[:, 3])
        is_suspect = strengths[:4] > np.maximum(_MAX_PLAUSIBLE_CORRELATION, noise[:4])
        is_suspect[3] &= (strengths[3] > _MAX_PLAUSIBLE_WITH_SIZE) & (
            strengths[3] - strengths[4] > np.maximum(_MAX_PLAUSIBLE_LEAD, noise[3] / 2)
        )
    alarms = {}
    for index in np.flatnonzero(is_suspect.any(axis=0)).tolist():
        kind, name = int(is_suspect[:, index].argmax()), names[index]
        subject = f"the monthly change in {name!r}" if kind in (1, 2) else repr(name)
        target = "absolute return" if kind == 3 else "return"
        alarms[name] = (
            f"LEAK ALARM: {subject} has a rank correlation of {correlations[kind, index]:.2f} with "
            f"the {target} that it is to predict, so it was probably not "
            f"known before that month. {_ADVICE}"
        )
    return alarms


def report_shifts(rows: pl.DataFrame, levels: Mapping[str, Array]) -> None:
    """Report each price or size, in the order of `rows`, that is out of step with the returns.

    In step, its latest change is the return of the month before the one that it predicts.
    """
    is_sampled = (rows["firm"] % (1 + rows["firm"].n_unique() // _FIRMS_SAMPLED) == 0).to_numpy()
    sampled = rows.select("firm", "month", "return").filter(is_sampled)
    for name, values in levels.items():
        some = sampled.with_columns(level=pl.Series(values[is_sampled], nan_to_null=True).abs())
        change = (pl.col("level") / _in_month(-1, "level")).fill_nan(None)
        correlations = {}
        for ahead in range(-2, 3):
            pairs = some.select(change, _in_month(ahead, "return")).drop_nulls()
            if len(pairs) >= _ENOUGH_PAIRS:
                correlations[ahead] = pairs.select(
                    pl.corr("level", "return", method="spearman").fill_nan(0)
                ).item()
        ahead = max(correlations, key=correlations.__getitem__, default=-1)
        if ahead == -1 or correlations[ahead] < _MIN_CORRELATION_OF_A_PRICE:
            continue
        finding = f"the monthly change in {name!r} has a rank correlation of "
        finding += f"{correlations[ahead]:.2f} with the return"
        if ahead >= 0:
            when = f" {counted(ahead, 'month')} after the one" if ahead > 0 else ""
            log.warning(
                "LEAK ALARM: %s%s that it is to predict, so the returns are shifted against it. %s",
                *(finding, when, _ADVICE),
            )
        else:
            warn(
                "shifted_return",
                f"The returns seem shifted by a month: {finding} two months before the one that it "
                "predicts, not one. Check `timing`, unless that column is lagged on purpose.",
            )


def _in_month(ahead: int, column: str) -> pl.Expr:
    """The firm's value so many calendar months later."""
    month, value = (pl.col(name).shift(-ahead).over("firm") for name in ("month", column))
    return pl.when(month == pl.col("month") + ahead).then(value)


def _changes(values: FloatArray, previous_values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The relative change, as for a price, and the absolute one, as for its logarithm."""
    difference = values - previous_values
    return difference / np.where(previous_values == 0, np.nan, np.abs(previous_values)), difference


def _rank_sums(ranks: FloatArray, returns: FloatArray) -> FloatArray:
    is_known = ~np.isnan(ranks)
    ranks, target = np.where(is_known, ranks, 0.0), rank_scale(returns[None])[0]
    known = is_known.astype(float)
    squares = np.einsum("ij,ij->i", ranks, ranks)
    return np.array([ranks @ target, squares, known @ target**2, known.sum(axis=1)])
