"""Put each row's features beside the excess return that they predict."""

from dataclasses import dataclass

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.layouts.records import Records
from hyperlens.panel.layouts.series import read_risk_free, require_months
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data, Timing

_HIGHEST_USUAL_RATE = 0.02
_KEYS = ["id", "month"]
_OF_THE_RETURN = ("return", "risk_free")


class Ledger:
    """Counts every dropped row under the first reason that applies."""

    def __init__(self) -> None:
        self.dropped: dict[str, int] = {}

    def keep(self, rows: pl.DataFrame, condition: pl.Expr, otherwise: str) -> pl.DataFrame:
        kept = rows.filter(condition)
        self.count(otherwise, len(rows) - len(kept))
        return kept

    def count(self, reason: str, rows: int) -> None:
        if rows:
            self.dropped[reason] = rows


@dataclass(frozen=True)
class Aligned:
    """In both frames `month` is the month in which the return is earned."""

    rows: pl.DataFrame  # Sorted by month and `firm`, a number for the id.
    history: pl.DataFrame  # firm, month, return: also of rows that have no features.


def months_ahead(timing: Timing | None) -> int:
    """From a row's month to that of the return which its features predict."""
    return int(timing in ("contemporaneous", "lead"))


def align(
    main: Records, second: Records | None, data: Data, document: Document, ledger: Ledger
) -> Aligned:
    timing = data.timing or main.layout.timing
    holder, holder_timing = (main, timing) if second is None else (second, second.layout.timing)
    earned = holder.rows.select(
        "id",
        pl.col("month") + int(holder_timing == "lead"),
        *(c for c in _OF_THE_RETURN if c in holder.rows),
    )
    rows = _described(main, timing).join(earned.with_columns(found=True), on=_KEYS, how="left")
    if second is not None and second.layout.timing is not None:
        extras = _described(second, second.layout.timing).drop(
            set(rows.columns) - set(_KEYS), strict=False
        )
        rows = rows.join(extras, on=_KEYS, how="left")
    month = pl.col("month")
    if data.start is not None:
        rows = ledger.keep(rows, month >= data.start, "before data.start")
    if data.end is not None:
        rows = ledger.keep(rows, month <= data.end, "after data.end")
    if second is not None:
        _report_join(main, second, rows, earned.drop_nulls("return"), document)
    absent = "the firm has no row next month" if second is None else "no match in data.returns"
    rows = ledger.keep(rows, pl.col("found"), absent).drop("found")
    rows = ledger.keep(rows, pl.col("return").is_not_null(), "the return is missing")
    rows, earned = _in_excess(rows, earned, data, document)
    if data.risk_free is None and holder.layout.total_returns:
        log.warning("The returns are total returns. For excess returns, set data.risk_free.")
    # By length first, so that ids sort the same whether they were stored as numbers or as text.
    ids = earned.select(pl.col("id").unique()).sort(pl.col("id").str.len_bytes(), "id")
    firms = ids.with_row_index("firm")
    history = earned.join(firms, on="id").select("firm", "month", "return").drop_nulls()
    return Aligned(rows.join(firms, on="id").sort("month", "firm"), history)


def _described(records: Records, timing: Timing | None) -> pl.DataFrame:
    """What the rows say of their firms, dated by the month that it may be used to predict."""
    rows = records.rows.drop(_OF_THE_RETURN, strict=False)
    return rows.with_columns(pl.col("month") + months_ahead(timing))


def _in_excess(
    rows: pl.DataFrame, earned: pl.DataFrame, data: Data, document: Document
) -> tuple[pl.DataFrame, pl.DataFrame]:
    if data.risk_free is None:
        return rows, earned
    if data.risk_free.path is not None:
        rates = read_risk_free(data.risk_free, document)
        require_months(rates, rows["month"], document, "risk_free")
        rows, earned = (frame.join(rates, on="month", how="left") for frame in (rows, earned))
    elif "risk_free" not in rows:
        raise document.error(("data", "risk_free"), "a wide file has no such column. Name a file.")
    elif len(blank := rows.filter(pl.col("risk_free").is_null())):
        raise document.error(
            ("data", "risk_free"),
            f"the rate is empty for {blank['id'][0]} in {format_month(blank['month'][0])}. Fill "
            "it in.",
        )
    typical = rows["risk_free"].quantile(0.5) or 0.0
    if data.check_returns and typical > _HIGHEST_USUAL_RATE:
        raise document.error(
            ("data", "risk_free"),
            f"the rate is typically {typical:.1%} a month. Check its unit, and that it is not "
            "annual. If it is right, set check_returns: false.",
        )
    excess = pl.col("return") - pl.col("risk_free")
    return rows.with_columns(excess), earned.with_columns(excess)


def _report_join(
    main: Records, second: Records, rows: pl.DataFrame, earned: pl.DataFrame, document: Document
) -> None:
    lost = rows.filter(pl.col("found").is_null())
    if len(rows) and len(lost) == len(rows):
        ours, theirs = (
            f"{r.name} has ids such as {listed(r.rows['id'].unique().sort().head(3))} from "
            f"{format_month(min(r.rows['month']))} to {format_month(max(r.rows['month']))}"
            for r in (main, second)
        )
        raise document.error(
            ("data", "returns"),
            f"no row matches: {ours}; {theirs}. Name the same kind of id in both.",
        )
    strangers = lost.join(second.rows, on="id", how="anti")["id"].unique().sort()
    unused = len(earned.join(rows, on=_KEYS, how="anti"))
    examples = f" ({listed(strangers, 5)})" if len(strangers) else ""
    log.info(
        f"Joined to {second.name}: {len(rows) - len(lost):,} of {len(rows):,} rows match. It lacks "
        f"{counted(len(strangers), 'firm')} altogether{examples}, and has "
        f"{counted(unused, 'return')} with no characteristics."
    )
