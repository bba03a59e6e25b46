"""A job's forecasts as a table: each firm's rank and quantile, and how far the grid agrees."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.common.errors import log
from hyperlens.evaluation.monthly import without_noise
from hyperlens.evaluation.quantiles import quantile_shares
from hyperlens.panel.matrix import Matrix
from hyperlens.prediction.jobs import PredictionJob
from hyperlens.selection.remedies import WINNER
from hyperlens.store.fits import VOLATILITY
from hyperlens.store.folder import StudyFolder
from hyperlens.store.scores import OK, Scores
from hyperlens.store.study import read_forecasts


def latest_returns(matrix: Matrix) -> FloatArray:
    """Those of the last month that has any: the scale against which a forecast is constant."""
    return matrix.returns[matrix.rows(matrix.nonempty_months(matrix.months[:-1])[-1])]


def forecast_table(
    job: PredictionJob, scores: Scores, folder: StudyFolder, matrix: Matrix, quantiles: int
) -> pl.DataFrame | None:
    """A row for each firm of the coming month. None, with a warning, if there is no forecast."""
    rows, choice = job.forecast_rows(scores), job.choice(scores)
    members, firms = rows[choice.members], matrix.count(matrix.months[-1:])
    if not len(members := members[scores.status[members] == OK]):
        _warn_of_no_forecast(job, scores)
        return None
    combined = choice.combine(read_forecasts(folder, scores, members, firms))
    forecast = choice.shrink(combined, matrix.returns[matrix.rows(job.refit.past)].mean())
    returns, grid = latest_returns(matrix), None
    if job.whole_grid and job.record.grid_configs:
        grid = read_forecasts(folder, scores, rows[scores.status[rows] == OK], firms)
    table = pl.DataFrame({"forecast": forecast}).with_columns(
        **_places(without_noise(forecast, returns), quantiles), **_of_grid(forecast, grid, returns)
    )
    if job.remedy is WINNER and VOLATILITY in scores.details(members[0]):
        volatility = read_forecasts(folder, scores, members, firms, volatility=True)[0]
        table = table.with_columns(volatility=volatility)
    return table


def _warn_of_no_forecast(job: PredictionJob, scores: Scores) -> None:
    messages = (scores.details(row).get("message") for row in job.used_rows(scores))
    cause = next((f"failed with: {text}" for text in messages if text), "diverged.")
    length = f", validated on {job.validation_months} months," if job.validation_months else ""
    log.warning("Model %r%s has no forecast: its fits %s", job.record.name, length, cause)


def _places(forecast: Float32Array, quantiles: int) -> dict[str, pl.Series | pl.Expr]:
    """The highest forecast has rank 1 and the last quantile. A constant one has neither."""
    if not np.ptp(forecast):
        return dict.fromkeys(("rank", "quantile"), pl.lit(None, pl.Int64))
    shares = quantile_shares(forecast.astype(float), quantiles)
    return {
        "rank": pl.Series(forecast).rank("min", descending=True).cast(pl.Int64),
        "quantile": pl.Series(shares.argmax(axis=1) + 1),
    }


def _of_grid(
    forecast: Float32Array, grid: Float32Array | None, returns: FloatArray
) -> dict[str, pl.Series | pl.Expr]:
    """The grid's range, and the share of it that has the firm on the same side of its median."""
    columns: dict[str, pl.Series | pl.Expr] = {
        "grid_low": pl.lit(None, pl.Float32),
        "grid_high": pl.lit(None, pl.Float32),
        "agreement": pl.lit(None, pl.Float64),
    }
    if grid is None:
        return columns
    flattened = np.array([without_noise(row, returns) for row in (forecast, *grid)])
    side, *sides = np.sign(flattened - np.median(flattened, axis=1, keepdims=True))
    columns |= {"grid_low": pl.Series(grid.min(axis=0)), "grid_high": pl.Series(grid.max(axis=0))}
    agreement = np.where(side == 0, np.nan, np.equal(sides, side).mean(axis=0))
    return columns | {"agreement": pl.Series(agreement, nan_to_null=True)}
