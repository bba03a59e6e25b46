"""The coming month: the first whose returns are not known. A backtest drops its rows."""

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.layouts.records import Records
from hyperlens.panel.notices import stop_unless_allowed
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data


def check_last_month(returns: pl.DataFrame, last: int, data: Data, document: Document) -> None:
    """Refuse a last month with only a few of its returns: it would move the coming month."""
    now, before = (int((returns["month"] == month).sum()) for month in (last, last - 1))
    if now < before / 2:
        message = (
            f"{format_month(last)} has only {counted(now, 'return')}, after {before:,} the month "
            f"before. To forecast {format_month(last)}, remove them; to forecast the month after, "
            "add the rest."
        )
        stop_unless_allowed("unfinished_month", message, data, document)


def without_gone(coming: pl.DataFrame, returns: pl.DataFrame) -> pl.DataFrame:
    """The coming month's rows, without the firms that stopped trading in the one before."""
    gone = returns.filter("gone").select("id", pl.col("month") + 1)
    left_out = coming.join(gone, ["id", "month"], "semi")["id"].sort()
    if len(left_out):
        log.warning(
            "Not forecast: %s that stopped trading last month (%s).",
            *(counted(len(left_out), "firm"), listed(left_out, 5)),
        )
    return coming.join(gone, ["id", "month"], "anti")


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
        raise _no_rows(last, main, data, document)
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


def _no_rows(last: int, main: Records, data: Data, document: Document) -> InputError:
    now, then = format_month(last), format_month(last + 1)
    if main.timing in ("contemporaneous", "lead"):
        advice = f"dated {now}, with the features as they were at the end of that month"
    else:
        advice = f"dated {then}, with the features that were known at the end of {now}"
    advice += ", and leave its return empty." if data.returns is None else "."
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
