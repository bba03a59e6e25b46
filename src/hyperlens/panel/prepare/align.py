"""Put each row's features beside the excess return that they predict."""

from dataclasses import dataclass

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.layouts.factors import read_risk_free
from hyperlens.panel.layouts.records import Records
from hyperlens.panel.layouts.series import require_months
from hyperlens.panel.notices import repeated_notices, stop_unless_allowed, warn
from hyperlens.panel.prepare.coming import check_last_month, coming_rows, without_gone
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data, Timing

_MAX_USUAL_RISK_FREE = 0.02
_MAX_USUAL_LOSS, _ENOUGH_ROWS = 0.2, 50
_KEYS = ["id", "month"]
_RETURN_COLUMNS = ("return", "risk_free", "gone")
_EXCESS = pl.col("return") - pl.col("risk_free")


class DropCounter:
    """Counts every dropped row under the first reason that applies."""

    def __init__(self) -> None:
        self.dropped: dict[str, int] = {}

    def keep(self, rows: pl.DataFrame, condition: pl.Expr, reason: str) -> pl.DataFrame:
        """The rows that meet the condition. The rest are counted as dropped for `reason`."""
        kept_rows = rows.filter(condition)
        self.count(reason, len(rows) - len(kept_rows))
        return kept_rows

    def count(self, reason: str, rows: int) -> None:
        """Record how many rows were dropped for this reason, if any were."""
        if rows:
            self.dropped[reason] = rows


@dataclass(frozen=True)
class AlignedRows:
    """The panel's rows beside the returns that they predict, and the history of all returns.

    In both frames `month` is the month in which the return is earned.
    """

    rows: pl.DataFrame  # Sorted by month and `firm`, a number for the id.
    history: pl.DataFrame  # firm, month, return and any country: also of rows with no features.


def months_ahead(timing: Timing | None) -> int:
    """The months (0 or 1) from a row's date to the return that its features predict."""
    return int(timing in ("contemporaneous", "lead"))


def align(
    main: Records,
    returns_file: Records | None,
    data: Data,
    document: Document,
    drops: DropCounter,
    *,
    coming: bool = False,
) -> AlignedRows:
    """Join each row to the return that it predicts, less the risk-free rate if there is one.

    Rows without a return, or outside data.start to data.end, are dropped and counted. With
    `coming`, those of the first month without returns stay, and their return is NaN.
    """
    return_source = returns_file or main
    returns = _earned(return_source)
    rows = _predictor_rows(main).join(returns.with_columns(found=True), on=_KEYS, how="left")
    if returns_file is not None and returns_file.layout.timing is not None:
        extra_columns = _predictor_rows(returns_file).drop(
            set(rows.columns) - set(_KEYS), strict=False
        )
        rows = rows.join(extra_columns, on=_KEYS, how="left")
    month, ahead = pl.col("month"), rows.clear().drop("found")
    if coming and len(known := returns.drop_nulls("return")):
        last = int(known.select(month.max()).item())
        check_last_month(known, last, data, document)
        ahead, rows = coming_rows(rows, last, main, data, document), rows.filter(month != last + 1)
    if coming and "gone" in returns:
        ahead = without_gone(ahead, returns)
    if data.start is not None:
        rows = drops.keep(rows, month >= data.start, "the month is before data.start")
    if data.end is not None:
        rows = drops.keep(rows, month <= data.end, "the month is after data.end")
    if returns_file is not None:
        _report_join(main, returns_file, rows, returns.drop_nulls("return"), document)
    if data.simulate is None:
        _check_losses(rows, returns, returns_file, data, document)
    unmatched_reason = (
        "the firm has no row next month" if returns_file is None else "no match in data.returns"
    )
    rows = drops.keep(rows, pl.col("found"), unmatched_reason).drop("found")
    rows = drops.keep(rows, pl.col("return").is_not_null(), "the return is missing")
    rows, returns = _subtract_risk_free(rows, returns, data, document)
    if data.risk_free is None and return_source.layout.total_returns:
        log.warning("The returns are total returns. For excess returns, set data.risk_free.")
    # By length first, so that ids sort the same whether they were stored as numbers or as text.
    ids = pl.concat([returns["id"], ahead["id"]]).unique().to_frame()
    rows = pl.concat([rows, ahead], how="diagonal_relaxed") if len(ahead) else rows
    ids = ids.sort(pl.col("id").str.len_bytes(), "id")
    firms = ids.with_row_index("firm")
    history = returns.drop_nulls("return").join(firms, on="id")
    if "country" in main.rows:
        history = _with_countries(history, main)
    history = history.select("firm", "month", "return", "^country$")
    return AlignedRows(rows.join(firms, on="id").sort("month", "firm"), history)


def _with_countries(returns: pl.DataFrame, main: Records) -> pl.DataFrame:
    """Each return with its firm's country as last known by then, if any was."""
    month = pl.col("month") + int(main.timing == "lead")
    known = main.rows.select("id", month, "country").drop_nulls().sort("month")
    return returns.sort("month").join_asof(known, on="month", by="id", check_sortedness=False)


def file_returns(records: Records, data: Data, document: Document) -> pl.DataFrame:
    """The id, month and return of all of a file's returns, less any risk-free rate."""
    returns = _earned(records)
    if data.risk_free is not None and data.risk_free.path is not None:
        with repeated_notices(0):  # `align` has given them.
            returns = returns.join(read_risk_free(data.risk_free, document), "month", "left")
    return returns.select(*_KEYS, "return" if data.risk_free is None else _EXCESS)


def _earned(records: Records) -> pl.DataFrame:
    """The returns, dated by the month in which they are earned."""
    return records.rows.select(
        "id",
        pl.col("month") + int(records.timing == "lead"),
        *(c for c in _RETURN_COLUMNS if c in records.rows),
    )


def _predictor_rows(records: Records) -> pl.DataFrame:
    """The rows without their returns, dated by the month that they may be used to predict."""
    rows = records.rows.drop(_RETURN_COLUMNS, strict=False)
    return rows.with_columns(pl.col("month") + months_ahead(records.timing))


def _subtract_risk_free(
    rows: pl.DataFrame, returns: pl.DataFrame, data: Data, document: Document
) -> tuple[pl.DataFrame, pl.DataFrame]:
    if data.risk_free is None:
        return rows, returns
    if data.risk_free.path is not None:
        rates = read_risk_free(data.risk_free, document)
        require_months(rates, rows["month"], document, "risk_free")
        rows, returns = (frame.join(rates, on="month", how="left") for frame in (rows, returns))
    elif "risk_free" not in rows:
        raise document.error(("data", "risk_free"), "a wide file has no such column. Name a file.")
    elif len(blank_rows := rows.filter(pl.col("risk_free").is_null())):
        raise document.error(
            ("data", "risk_free"),
            f"the rate is empty for {blank_rows['id'][0]} in "
            f"{format_month(blank_rows['month'][0])}. Fill it in.",
        )
    median_rate = rows["risk_free"].quantile(0.5) or 0.0
    if data.check_returns and median_rate > _MAX_USUAL_RISK_FREE:
        raise document.error(
            ("data", "risk_free"),
            f"the rate is typically {median_rate:.1%} a month. Check its unit, and that it is not "
            "annual. If it is right, set check_returns: false.",
        )
    return rows.with_columns(_EXCESS), returns.with_columns(_EXCESS)


def _check_losses(
    rows: pl.DataFrame,
    returns: pl.DataFrame,
    returns_file: Records | None,
    data: Data,
    document: Document,
) -> None:
    """Judge the join by the months that both sides cover."""
    known = returns.drop_nulls("return")
    rows = rows.filter(pl.col("month").is_between(known["month"].min(), known["month"].max()))
    if len(rows) < _ENOUGH_ROWS:
        return
    lost = rows["return"].null_count() / len(rows)
    known = known.filter(pl.col("month").is_between(rows["month"].min(), rows["month"].max()))
    unused = 1 - rows["return"].count() / max(len(known), 1) if returns_file else 0
    where, findings = f" in {returns_file.name}" if returns_file else "", []
    if lost > _MAX_USUAL_LOSS:
        findings.append(f"{lost:.0%} of the rows find no return to predict{where}.")
    if unused > _MAX_USUAL_LOSS:
        findings.append(f"{unused:.0%} of the returns{where} find no features.")
    # If one file is a part of the other, that is a choice of sample.
    if min(lost, unused) > 0.5:
        advice = "Check that both files have the same ids and dates."
        stop_unless_allowed("lost_rows", " ".join([*findings, advice]), data, document)
    elif findings:
        warn("lost_rows", " ".join(findings))


def _report_join(
    main: Records,
    returns_file: Records,
    rows: pl.DataFrame,
    returns: pl.DataFrame,
    document: Document,
) -> None:
    unmatched = rows.filter(pl.col("found").is_null())
    if len(rows) and len(unmatched) == len(rows):
        main_summary, returns_summary = (
            f"{r.name} has ids such as {listed(r.rows['id'].unique().sort().head(3))} from "
            f"{format_month(min(r.rows['month']))} to {format_month(max(r.rows['month']))}"
            for r in (main, returns_file)
        )
        raise document.error(
            ("data", "returns"),
            f"no row matches: {main_summary}; {returns_summary}. Name the same kind of id in both.",
        )
    missing_firms = unmatched.join(returns_file.rows, on="id", how="anti")["id"].unique().sort()
    unused_returns = len(returns.join(rows, on=_KEYS, how="anti"))
    examples = f" ({listed(missing_firms, 5)})" if len(missing_firms) else ""
    log.info(
        f"Joined to {returns_file.name}: {len(rows) - len(unmatched):,} of {len(rows):,} rows "
        f"match. It lacks {counted(len(missing_firms), 'firm')} altogether{examples}, and has "
        f"{counted(unused_returns, 'return')} with no characteristics."
    )
