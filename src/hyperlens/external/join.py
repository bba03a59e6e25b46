"""Lay a table of forecasts on the panel's rows."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, IntArray, kernel
from hyperlens.common.errors import InputError
from hyperlens.common.firms import number_firms
from hyperlens.common.machine import format_bytes, machine_memory
from hyperlens.common.months import format_month
from hyperlens.external.configs import CONFIG
from hyperlens.external.read import ForecastTable
from hyperlens.panel.panel import ExternalForecasts, Panel
from hyperlens.panel.prepare.labels import respellings
from hyperlens.panel.read.source import ROW
from hyperlens.panel.read.typed import month_of

SHIFTS = (-1, 0, 1)
_ROWS_AT_ONCE = 2_000_000


class RowIndex:
    """Finds the panel's row of a firm and month."""

    def __init__(self, panel: Panel) -> None:
        matrix, ids = panel.matrix, panel.rows["id"]
        self.firms, self._first = number_firms(ids), matrix.months.start
        self.months = matrix.month_of_row(matrix.months) + self._first
        self.firm_of = {str(label): firm for firm, label in enumerate(ids.unique().sort())}
        # The last month and the last firm stay empty, for those that the panel lacks.
        self._rows = np.full((len(matrix.months) + 1, len(self.firm_of) + 1), -1, np.int32)
        self._rows[self.months - self._first, self.firms] = np.arange(len(ids))

    def rows(self, firms: IntArray, months: IntArray) -> IntArray:
        """The row of each of these firm-months, or -1."""
        return np.asarray(self._rows[(months - self._first).clip(-1, len(self._rows) - 1), firms])


@dataclass(frozen=True)
class Joined:
    """A file's forecasts on the panel's rows, and what can tell if they belong there."""

    name: str
    forecasts: ExternalForecasts  # NaN where the file has none.
    returns: Float32Array | None  # The file's own, on the same rows.
    span: tuple[int, int]  # The file's first and last month.
    ids: list[str]
    rows_read: int
    matches: dict[int, int]  # For each of `SHIFTS` of its months, how many rows the panel has.


def join(table: ForecastTable, panel: Panel, index: RowIndex, months: range, ahead: int) -> Joined:
    """The table's forecasts of these months. Each is for the month `ahead` of its row's date."""
    rows, name, span = table.rows, table.source.name, panel.matrix.rows(months)
    configs, places = table.numbers.configs(_distinct(rows[CONFIG]).to_numpy(), table.decimal)
    ids = _distinct(rows["id"])
    _check_shape(table, ids, len(configs), span.stop - span.start)
    respelt = respellings(set(index.firm_of), set(ids), "the panel", name)
    codes = ids.to_physical().to_numpy()
    firm_of_code = np.full(codes.max() + 1, -1)
    firm_of_code[codes] = [index.firm_of.get(respelt.get(label, label), -1) for label in ids]
    values = np.full((len(configs), span.stop - span.start), np.nan, np.float32)
    returns, matches = values[0].copy() if "return" in rows else None, dict.fromkeys(SHIFTS, 0)
    for part in rows.iter_slices(_ROWS_AT_ONCE):
        firms = firm_of_code[part["id"].to_physical().to_numpy()]
        dated = part.select(month_of(pl.col("date"))).to_series().to_numpy() + ahead
        found = {shift: index.rows(firms, dated + shift) for shift in SHIFTS}
        matches = {shift: matches[shift] + int((found[shift] >= 0).sum()) for shift in SHIFTS}
        at = found[0].astype(np.int64) - span.start
        forecasts = part["forecast"].to_numpy(writable=True)
        if (twice := _place(values, places[part[CONFIG].to_numpy()], at, forecasts)) >= 0:
            raise InputError(
                f"{table.source.place(part[ROW][twice])}: a second forecast for "
                f"{part['id'][twice]} in {format_month(dated[twice])}. Keep one, or add the column "
                "that tells their configurations apart. If they were made on several days of a "
                "month, set timing: lead, and the last is used for the month after."
            )
        if returns is not None:
            inside = (at >= 0) & (at < len(returns))
            returns[at[inside]] = part["return"].to_numpy()[inside]
    laid = ExternalForecasts(configs, months, values)
    return Joined(name, laid, returns, table.span(ahead), sorted(ids), len(rows), matches)


def _distinct(column: pl.Series) -> pl.Series:
    """Chunk by chunk, which takes far less memory."""
    return pl.concat(chunk.unique() for chunk in column.get_chunks()).unique()


def _check_shape(table: ForecastTable, ids: pl.Series, configs: int, panel_rows: int) -> None:
    """Refuse a table whose configurations do not forecast the same firm-months."""
    rows = table.rows
    some = ids.sort().head(50).to_physical().to_numpy()
    parts = rows.iter_slices(_ROWS_AT_ONCE)
    sample = pl.concat(
        part["id", "date"][np.flatnonzero(np.isin(part["id"].to_physical().to_numpy(), some))]
        for part in parts
    )
    if configs > 1 and len(sample) <= 0.5 * configs * sample.n_unique():
        each = len(sample) / sample.n_unique()
        raise table.numbers.error(
            f"it has {configs:,} configurations, but a firm-month has only {each:.3g} of them"
        )
    if (needed := 4 * configs * panel_rows) > machine_memory() / 2:
        raise table.numbers.error(
            f"its {configs:,} configurations would take {format_bytes(needed)}"
        )


@kernel
def _place(values: Float32Array, configs: IntArray, rows: IntArray, forecasts: Float32Array) -> int:
    """Write the forecasts whose row is in range. Gives the first whose place is taken, or -1."""
    for at in range(len(rows)):
        if 0 <= rows[at] < values.shape[1] and not np.isnan(forecasts[at]):
            if not np.isnan(values[configs[at], rows[at]]):
                return at
            values[configs[at], rows[at]] = forecasts[at]
    return -1
