"""The coming month: the first whose returns are not known. A backtest drops its rows."""

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted
from hyperlens.panel.layouts.records import Records
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data


def coming_rows(
    rows: pl.DataFrame, last: int, main: Records, data: Data, document: Document
) -> pl.DataFrame:
    """Those of the joined `rows` that predict the month after the `last` with returns."""
    if data.end is not None and data.end < last:
        raise document.error(
            ("data", "end"),
            f"the data has returns up to {format_month(last)}, so the coming month lies after "
            "this end. Remove this key.",
        )
    coming, before = rows.filter(month=last + 1), rows.filter(month=last)
    if coming.is_empty() and not (main.features or main.measure_columns):
        # All that such a row would hold is its id.
        coming = before.drop_nulls("return").with_columns(pl.col("month") + 1)
    if coming.is_empty():
        raise _no_rows(before, last, main, data, document)
    if data.returns is not None:
        unmatched = before.filter(pl.col("found").is_null())["id"].implode()
        kept = coming.filter(pl.col("found").is_not_null() | ~pl.col("id").is_in(unmatched))
        if lost := len(coming) - len(kept):
            log.warning(
                "Not forecast: %s that data.returns lacked in %s.",
                *(counted(lost, "firm"), format_month(last)),
            )
        coming = kept
    return coming.drop("found").with_columns(pl.lit(float("nan")).alias("return"))


def _no_rows(
    before: pl.DataFrame, last: int, main: Records, data: Data, document: Document
) -> InputError:
    now, then = format_month(last), format_month(last + 1)
    if main.timing in ("contemporaneous", "lead"):
        advice = f"dated {now}, with the features as they were at the end of that month"
    else:
        advice = f"dated {then}, with the features that were known at the end of {now}"
    advice += ", and leave its return empty." if data.returns is None else "."
    if (known := before["return"].count()) < len(before) / 2:
        advice += f" Or, to forecast {now}, empty its {counted(known, 'return')}."
    return document.error(
        ("data",),
        f"there is no month to forecast. The returns end in {now}, and no row predicts {then}.\n"
        f"In {main.name}, add a row for each firm, {advice}",
    )


def check_coming(rows: pl.DataFrame, month: int, document: Document) -> None:
    """Refuse a coming month that the screens have emptied, and warn of one with few firms."""
    now, before = (int((rows["month"] == m).sum()) for m in (month, month - 1))
    if not now:
        raise document.error(
            ("data", "screens"),
            f"no row for {format_month(month)} passes them. Fill in the columns that they read.",
        )
    if now < before / 2:
        log.warning(
            "%s has only %s, after %s. Features are ranked among these alone.",
            *(format_month(month), counted(now, "firm"), f"{before:,}"),
        )
