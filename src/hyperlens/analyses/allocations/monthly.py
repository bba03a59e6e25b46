"""The weights of every strategy, for the test months of a refit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from hyperlens.analyses.allocations import strategies
from hyperlens.common.arrays import Array, FloatArray, IntArray
from hyperlens.evaluation.monthly import without_noise
from hyperlens.models.protocol import Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.analyses import Allocations


@dataclass(frozen=True)
class KnownInMonth:
    """What an investor knows at the start of a month."""

    month: range
    history: range
    first_row: int  # Among the test rows of its refit.
    forecast: FloatArray
    se: FloatArray | None
    largest: IntArray
    loadings: Array | None  # Of the largest firms alone, to keep the task small.


def _past_returns(matrix: Matrix, history: range, month: range) -> FloatArray:
    """The past returns of the month's firms.

    A month in which the panel has no rows at all is nobody's gap.
    """
    filled = [nonempty.start - history.start for nonempty in matrix.nonempty_months(history)]
    return matrix.return_history(history, matrix.firms_in(month))[filled]


def known_by_month(
    test: range,
    history: int,
    rows: pl.DataFrame,
    settings: Allocations,
    matrix: Matrix,
) -> Iterator[KnownInMonth]:
    """What is known at the start of each of these test months.

    `rows` holds the test rows' forecast and size, and perhaps their se and loadings.
    """
    for month in matrix.nonempty_months(test):
        first = matrix.count(range(test.start, month.start))
        in_month, past = (
            rows.slice(first, matrix.count(month)),
            range(month.start - history, month.start),
        )
        returns = _past_returns(matrix, past, month)
        largest = strategies.largest_firms(in_month["size"].to_numpy(), returns, settings.firms)
        se = in_month["se"].to_numpy() if "se" in in_month else None
        loadings = in_month["loadings"].to_numpy()[largest] if "se" in in_month else None
        # Judged against the latest returns that are known, so that no weight looks ahead.
        latest = matrix.nonempty_months(range(matrix.months.start, month.start))[-1]
        forecast = in_month["forecast"].to_numpy()
        forecast = without_noise(forecast, matrix.returns[matrix.rows(latest)]).astype(float)
        yield KnownInMonth(month, past, first, forecast, se, largest, loadings)


def allocate(
    months: list[KnownInMonth],
    settings: Allocations,
    quantiles: int,
    matrix: Matrix,
    workspace: Workspace,
) -> Iterator[pl.DataFrame]:
    """Every strategy's weights in these months: columns row, strategy and weight.

    Each of the largest firms has a row, held or not.
    """
    parts = []
    for known in months:
        past = _past_returns(matrix, known.history, known.month)
        chosen = strategies.long_only_weights(known.forecast, past, known.se, settings)
        held = {name: (np.flatnonzero(w), w[w > 0]) for name, w in chosen.items()}
        if len(largest := known.largest) > 1:
            forecast, past, errors = known.forecast[largest], past[:, largest], None
            if known.se is not None and known.loadings is not None:
                errors = strategies.ForecastErrors(known.se[largest], known.loadings.astype(float))
            weights = strategies.optimised_weights(forecast, past, errors, settings)
            weights |= strategies.long_short_weights(forecast, past, quantiles)
            held |= {name: (largest, values) for name, values in weights.items()}
        parts += [
            pl.DataFrame({"row": known.first_row + rows, "weight": values}).with_columns(
                strategy=pl.lit(name)
            )
            for name, (rows, values) in held.items()
        ]
    yield pl.concat(parts)


def allocate_with_impact(
    months: list[KnownInMonth],
    impact: FloatArray,
    settings: Allocations,
    matrix: Matrix,
    workspace: Workspace,
) -> Iterator[pl.DataFrame]:
    """As `allocate`, for `cost_aware` over all test months. `impact` is that of each test row."""
    assert matrix.firms is not None
    drifted = np.zeros(matrix.firms.max() + 1)
    parts = [pl.DataFrame(schema={"row": pl.Int64, "weight": pl.Float64})]
    for known in months:
        largest, firms = known.largest, matrix.firms_in(known.month)[known.largest]
        held, drifted = drifted[firms], np.zeros_like(drifted)  # Any other firm is sold.
        if len(largest) < 2:
            continue
        rows = known.first_row + largest
        past = _past_returns(matrix, known.history, known.month)[:, largest]
        weights = strategies.cost_aware_weights(
            known.forecast[largest], past, held, impact[rows], settings
        )
        parts.append(pl.DataFrame({"row": rows, "weight": weights}))
        returns = matrix.returns[matrix.rows(known.month)][largest]
        if (earned := weights @ returns) > -1:
            drifted[firms] = weights * (1 + returns) / (1 + earned)
    yield pl.concat(parts).with_columns(strategy=pl.lit("cost_aware"))
