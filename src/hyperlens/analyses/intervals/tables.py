"""Forecast intervals of portfolios, and how they compare with the spread across the grid."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.analyses.intervals.outputs import ERRORS
from hyperlens.analyses.intervals.standard_errors import (
    critical_value,
    quartile_spread,
    standard_errors,
)
from hyperlens.analyses.requests import picks_of
from hyperlens.common.arrays import BoolArray, FloatArray, IntArray
from hyperlens.common.columns import Column, Unit
from hyperlens.spec.analyses import STANDARD_ERRORS
from hyperlens.store.scores import OK
from hyperlens.store.study import StoredStudy
from hyperlens.tables.columns import MONTH, PICK
from hyperlens.tables.forecasts.paths import grid_paths
from hyperlens.tables.forecasts.picks import Pick, forecasts_of
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, table

INTERVAL = (
    MONTH,
    Column("forecast", Unit.NUMBER, "The portfolio's expected return."),
    Column("se_closed_form", Unit.NUMBER, "Its standard error in closed form."),
    Column("se_bootstrap", Unit.NUMBER, "Its standard error by the bootstrap."),
    Column("se", Unit.NUMBER, "The larger of the two, which the interval uses."),
    Column("lower", Unit.NUMBER, "The lower end of the 95% interval."),
    Column("upper", Unit.NUMBER, "The upper end of the 95% interval."),
)
_CONFIDENCE = 0.95


def firm_errors(study: StoredStudy, rows: IntArray) -> pl.DataFrame | None:
    """Each test row's standard errors, if these stored results are a pick that has them."""
    for pick in picks_of(study, "intervals"):
        same = (pick.path.rows[0] == rows).all()
        if same and (errors := ERRORS.read(study, pick, list(STANDARD_ERRORS))):
            return pl.concat(errors)
    return None


def portfolio_intervals(
    study: StoredStudy, pick: Pick, weights: FloatArray, months: BoolArray, confidence: float
) -> Iterator[Row]:
    """A portfolio's interval in the chosen test months, from a weight on every test row."""
    calendar, forecast = study.calendar, forecasts_of(study, pick)
    for request in ERRORS.requests(study, pick):
        wanted = [
            (month, rows) for month, rows in calendar.months_of(request.refit) if months[month]
        ]
        if not wanted:
            continue
        stored = study.folder.analysis(request.key, ["loadings", "draws"])
        parts = [column.to_numpy() for column in stored]
        for month, in_refit in wanted:
            held = weights[calendar.month_rows[month]]
            sums = (held @ part[in_refit] for part in parts)
            errors = {name: float(value) for name, value in standard_errors(*sums).items()}
            centre = held @ forecast[calendar.month_rows[month]]
            margin = critical_value(confidence) * errors["se"]
            bounds = {"forecast": centre, "lower": centre - margin, "upper": centre + margin}
            yield {"month": calendar.months[month]} | errors | bounds


def _against_the_grid(study: StoredStudy, pick: Pick) -> Iterator[Row]:
    """Each month's mean standard error, beside the spread of the grid's forecasts.

    The grid is its configurations that neither failed nor diverged in that refit.
    """
    grid = grid_paths(study, pick.model, pick.design, pick.validation_months)
    for request in ERRORS.requests(study, pick):
        se = study.folder.analysis(request.key, ["se"])["se"].to_numpy()
        stored = np.zeros(0, int) if grid is None else grid.rows[:, request.refit]
        forecasts = study.refit_forecasts(stored[study.scores.status[stored] == OK], request.refit)
        for _, rows in study.calendar.months_of(request.refit):
            row: Row = {"firm_se": se[rows].mean()}
            if len(forecasts) > 1:
                market = forecasts[:, rows].mean(axis=1, dtype=float)
                row |= {"grid_low": market.min(), "grid_high": market.max()}
                row["grid_spread"] = quartile_spread(market)
                row["firm_grid_spread"] = quartile_spread(forecasts[:, rows].T).mean()
            yield row


@table(
    "intervals",
    row_per="pick and month",
    columns=(
        *PICK,
        *INTERVAL,
        Column(
            "grid_spread",
            Unit.NUMBER,
            "The spread of the market's forecast across the grid, on the scale of a standard "
            "error.",
        ),
        Column("grid_low", Unit.NUMBER, "The grid's lowest forecast of the market."),
        Column("grid_high", Unit.NUMBER, "The grid's highest forecast of the market."),
        Column("firm_se", Unit.NUMBER, "The mean standard error of a single firm's forecast."),
        Column(
            "firm_grid_spread",
            Unit.NUMBER,
            "The mean spread of a single firm's forecast across the grid.",
        ),
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def intervals(study: StoredStudy) -> Iterable[Row]:
    """The interval of the equal-weighted market by month, beside the spread across the grid."""
    firms = study.calendar.benchmark.firms
    return (
        pick.labels | interval | comparison
        for pick in picks_of(study, "intervals")
        if ERRORS.is_stored(study, pick)
        for interval, comparison in zip(
            portfolio_intervals(
                study, pick, np.repeat(1 / firms, firms.astype(int)), firms > 0, _CONFIDENCE
            ),
            _against_the_grid(study, pick),
            strict=True,
        )
    )
