"""Bring a file of forecasts to one forecast for each configuration, firm and month."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.text import listed
from hyperlens.external.configs import CONFIG
from hyperlens.panel.layouts.columns import is_unnamed, sample_numbers
from hyperlens.panel.read.source import ROW, Source, as_text, unnamed
from hyperlens.panel.read.typed import month_of

COLUMN = "column"  # The hyperparameter that says which column a forecast was in.
_MOST_VALUES_OF_A_SETTING = 10  # Among the first rows.


def forecast_like(source: Source, taken: Collection[str]) -> list[str]:
    """The columns with many different fractions, which a hyperparameter does not have."""

    def varies(column: str) -> bool:
        numbers = sample_numbers(source, column)
        return numbers.filter(numbers != numbers.floor()).n_unique() > _MOST_VALUES_OF_A_SETTING

    return [c for c in source.columns if c not in taken and not is_unnamed(c) and varies(c)]


def stacked(source: Source, columns: Sequence[str]) -> Source:
    """The table with these columns one below another in `forecast`, and their names in COLUMN."""
    log.info("%s: each of %s is taken for a configuration.", source.name, listed(columns))
    others = [column for column in source.columns if column not in columns]

    def batches(wanted: Sequence[str]) -> Iterator[pl.DataFrame]:
        kept = [column for column in others if column in wanted]
        for batch in source.batches([*kept, *columns]):
            is_text = len({batch[column].dtype for column in columns}) > 1
            for column in columns:
                values = as_text(unnamed(batch[column])) if is_text else batch[column]
                added = values.alias("forecast"), pl.lit(column).alias(COLUMN)
                yield batch[[ROW, *kept]].with_columns(*added)[[ROW, *wanted]]

    return replace(source, columns=(*others, COLUMN, "forecast"), batches=batches)


def last_of_each_month(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    """Of a firm's forecasts within a month, only the last. Each is for the month after."""
    days = pl.concat(chunk.unique() for chunk in rows["date"].get_chunks()).unique().to_frame()
    if len(days) == days.select(month_of(pl.col("date")).n_unique()).item():
        return rows
    made = pl.col("date").filter(pl.col("forecast").is_not_null()).max()
    is_last = pl.col("date") == made.over(CONFIG, "id", month_of(pl.col("date")))
    kept = rows.filter(is_last.fill_null(True))
    if len(kept) == len(rows):
        return rows
    log.warning(
        "%s has several dates a month. Each firm's last forecast of a month is used for the next, "
        "and the %s earlier ones are not.",
        *(name, f"{len(rows) - len(kept):,}"),
    )
    return kept.drop("return", strict=False)  # Any that it has are not of whole months.
