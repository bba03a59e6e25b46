"""Put each row's features beside the return that they predict, as a decimal."""

from dataclasses import dataclass

import polars as pl

from hyperlens.panel.read.source import ROW
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data

# Monthly stock returns are typically 0.02 to 0.15 in size, or 2 to 15 in percent.
_BETWEEN_UNITS = 0.5
_IMPOSSIBLE_LOSS = -2.0


@dataclass(frozen=True)
class Aligned:
    """In both frames `month` is the month in which the return is earned."""

    rows: pl.DataFrame  # Sorted by month and firm; `record` is the row's place in the records.
    history: pl.DataFrame  # firm, month, return: also returns whose row has no features.
    without_return: int


def align(records: pl.DataFrame, data: Data) -> Aligned:
    scale = 100.0 if data.return_unit == "percent" else 1.0
    # By length first, so that ids sort the same whether they were stored as numbers or as text.
    ids = records.select(pl.col("id").unique()).sort(pl.col("id").str.len_bytes(), "id")
    rows = (
        records.with_row_index("record")
        .join(ids.with_row_index("firm"), on="id")
        .with_columns(pl.col("return").cast(pl.Float64) / scale)
    )
    next_month = pl.col("month") + 1
    if data.timing == "lead":
        rows = rows.with_columns(next_month)
    history = rows.select("firm", "month", "return").drop_nulls()
    if data.timing == "contemporaneous":
        rows = rows.drop("return").with_columns(next_month).join(history, on=["firm", "month"])
    rows = rows.drop_nulls("return").sort("month", "firm")
    return Aligned(rows, history, len(records) - len(rows))


def check_returns(records: pl.DataFrame, data: Data, source: str, document: Document) -> None:
    """Refuse returns in the other unit, and missing-value codes posing as returns."""
    sizes = records.select(pl.col("return").abs()).filter(pl.col("return") > 0).to_series()
    if sizes.is_empty():
        raise document.error(
            ("data", "return"), f"every return in {source} is empty or 0. Name the return column."
        )
    if not data.check_returns:
        return
    percent = data.return_unit == "percent"
    typical, large = sizes.quantile(0.5) or 0.0, sizes.quantile(0.9) or 0.0
    override = "If they are right as they are, set data.check_returns: false."
    if (large < _BETWEEN_UNITS) if percent else (typical > _BETWEEN_UNITS):
        other = "decimal" if percent else "percent"
        raise document.error(
            ("data", "return_unit"),
            f"the returns in {source} look like {other} (typical size {typical:.3g}) but are "
            f"declared {data.return_unit}.\nSet return_unit: {other}. {override}",
        )
    losses = records.filter(pl.col("return") < _IMPOSSIBLE_LOSS * (100 if percent else 1))
    if len(losses):
        raise document.error(
            ("data", "return"),
            f"{losses['return'][0]:g} at line or row {losses[ROW][0]} of {source} loses more than "
            f"everything ({len(losses):,} such values).\nIf it is a code for missing, "
            f"leave those cells empty. {override}",
        )
