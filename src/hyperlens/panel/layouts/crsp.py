"""CRSP's files: which columns are theirs, their codes, and firms that were delisted."""

import re

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.text import counted, listed
from hyperlens.panel.notices import note_mended, warn
from hyperlens.panel.read.codes import CRSP_CODES
from hyperlens.spec.document import Document

_LEGACY_COLUMNS = (
    "permno permco nwperm acperm accomp nwcomp compno issuno n?cusip ticker tsymbol comnam naics "
    "date name(en)?dt shrcd shrcls shrflg shrout shrenddt exchcd hexcd primexch siccd "
    "hsic(cd|mg|ig) trdstat secstat trtscd nmsind mmcnt nsdinx numtrd "
    "dl(amt|pdt|stcd|stdt|prc|retx?) (dclr|next|pay|rcrd|ex)dt distcd divamt c?fac(pr|shr) "
    "(alt|open)?prc altprcdt bid(lo)? ask(hi)? spread vol retx? [ev]wret[dx] sprtrn "
    "caldt (beg|end)(dat|prc|ret|vol) h(shrcd|dlstcd|comnam|tick|naics|primexch|trdstat|secstat)"
)
_CIZ_COLUMNS = (
    r"(mth|dly|hdr|secinfo|security|issuer)\w+ yyyymm(dd)? cusip9 usincflg primaryexch "
    "exchangetier conditionaltype trading(statusflg|symbol) share(type|class) (icb|ues)industry "
    r"nasd(compno|issuno) shr(startdt|enddt|source|factype|adrflg) "
    r"dis(\w+(dt|type|flg)|seqnbr|divamt|fac(pr|shr)|perm[nc]o) "
    r"del(\w+(dt|type|flg)|ret|dtprc|nextprc|divamt|perm[nc]o)"
)
_COLUMN = re.compile("|".join(f"{_LEGACY_COLUMNS} {_CIZ_COLUMNS}".split()), re.IGNORECASE)
_NASDAQ = ("3", "33", "Q", "NASDAQ")
_AN_EXCHANGE = r"^([1-9]\d*|[^X\d-].*)$"  # Zero, a negative code and X stand for none.
_FIRST_FAILURE_CODE = 500
_FIRST_DELISTING_CODE = 200  # Those below it are of firms that still trade.
# Shumway's estimates, and Shumway and Warther's for Nasdaq.
_SHUMWAY, _SHUMWAY_ON_NASDAQ = -0.30, -0.55

DELISTING_ROLES = {"delisting": "DLRET", "delisting_code": "DLSTCD", "exchange": "EXCHCD"}
CIZ_DELISTING_ROLES = {
    "delisting": "DelRet",
    "delisting_flag": "MthDelFlg",
    "delisting_action": "DelActionType",
}
# CIZ's flags of a month with a delisting: whose return is in MthRet, and whose is not.
_INCLUDED, _NOT_INCLUDED = ("A", "P"), ("M", "G")
_DROPPED_BY_EXCHANGE = "GDR"  # CIZ's action for what the legacy file codes from 500 on.


def is_crsp_column(name: str) -> bool:
    """Whether CRSP's stock files have a column of this name."""
    return bool(_COLUMN.fullmatch(name))


def settle_ciz_delistings(
    rows: pl.DataFrame, name: str, *, shumway: bool, document: Document
) -> pl.DataFrame:
    """As `settle_delistings`, for the CIZ format. Only some of its returns lack the delisting."""
    if "delisting_flag" not in rows:
        if shumway:
            message = (
                f"{name} has no MthDelFlg, which says whose return lacks its delisting. "
                "Export it, or remove this key."
            )
            raise document.error(("data", "delisting"), message)
        if leaving := _count_leaving(rows):
            warn(
                "delisting",
                f"{name} has no MthDelFlg. Under its flags M and G, a firm's last return lacks the "
                f"delisting, and is too high. Firms that leave early: {leaving:,}. Export "
                "MthDelFlg, DelRet and DelActionType with it.",
            )
        return rows.drop(CIZ_DELISTING_ROLES, strict=False)
    flag = pl.col("delisting_flag").str.to_uppercase()
    is_lacking, has_failed = flag.is_in(_NOT_INCLUDED), pl.lit(True)
    if "delisting_action" in rows:
        has_failed = (
            pl.col("delisting_action").str.to_uppercase().fill_null(_DROPPED_BY_EXCHANGE)
            == _DROPPED_BY_EXCHANGE
        )
    known = pl.col("delisting") if "delisting" in rows else pl.lit(None, pl.Float64)
    # In the legacy file's terms, so that one rule serves both.
    coded = rows.with_columns(
        delisting=pl.when(is_lacking).then(known),
        delisting_code=pl.when(is_lacking & has_failed)
        .then(_FIRST_FAILURE_CODE)
        .when(is_lacking | flag.is_in(_INCLUDED))
        .then(_FIRST_DELISTING_CODE),
    ).drop("delisting_flag", "delisting_action", strict=False)
    if added := coded.drop_nulls("delisting")["id"].n_unique():
        note_mended(
            f"{name}: DelRet is compounded into the last return of {counted(added, 'firm')}."
        )
    return settle_delistings(coded, name, shumway=shumway, document=document)


def settle_delistings(
    rows: pl.DataFrame, name: str, *, shumway: bool, document: Document
) -> pl.DataFrame:
    """Warn of firms that failed and have no delisting return, or give them Shumway's."""
    if "delisting_code" not in rows:
        if shumway:
            message = f"{name} has no DLSTCD, which says who failed. Export it, or remove this key."
            raise document.error(("data", "delisting"), message)
        if "delisting" not in rows:
            _warn_of_unknown_fates(rows, name)
        return rows
    absent = (role for role in DELISTING_ROLES if role not in rows)
    filled = rows.with_columns(pl.lit(None, pl.Float64).alias(role) for role in absent)
    code, exchange = (
        pl.col("delisting_code").cast(pl.Float64, strict=False),
        _as_code(pl.col("exchange")),
    )
    is_blank = ((code == _FIRST_FAILURE_CODE) | code.is_between(520, 584)) & pl.col(
        "delisting"
    ).is_null()
    is_blank &= pl.col("date") == pl.max("date").over("id")  # A merge may put it on every row.
    firms = filled.filter(is_blank)["id"].unique(maintain_order=True)
    who = f"{name}: {counted(len(firms), 'firm')} failed with no delisting return"
    who += f" ({listed(firms, 3)})"
    if len(firms) and shumway:
        # The row of a delisting often names no exchange any more.
        is_listed = exchange.str.contains(_AN_EXCHANGE)
        last_exchange = pl.when(is_listed).then(exchange).forward_fill().over("id", order_by="date")
        estimate = (
            pl.when(last_exchange.is_in(_NASDAQ)).then(_SHUMWAY_ON_NASDAQ).otherwise(_SHUMWAY)
        )
        filled = filled.with_columns(
            delisting=pl.when(is_blank).then(estimate).otherwise("delisting")
        )
        nasdaq = (
            "or -55% on Nasdaq" if "exchange" in rows else "on Nasdaq too, for lack of an exchange"
        )
        log.warning("%s. They get -30%%, %s.", who, nasdaq)
    elif len(firms):
        warn(
            "delisting",
            f"{who}, so they leave at their last price and returns are too high. "
            "`delisting: shumway` gives them -30%, or -55% on Nasdaq.",
        )
    return filled if "exchange" in rows else filled.drop("exchange")


def _count_leaving(rows: pl.DataFrame) -> int:
    last_months = rows.group_by("id").agg(pl.max("month"))["month"]
    return int((last_months < last_months.max()).sum())


def _warn_of_unknown_fates(rows: pl.DataFrame, name: str) -> None:
    leaving = _count_leaving(rows)
    warn(
        "delisting",
        f"{name} has no DLRET, so any firm that failed leaves at its last price, and earns too "
        f"much. Firms that leave early: {leaving:,}. Export DLRET and DLSTCD with it.",
    )


def is_nyse(exchange: pl.Expr) -> pl.Expr:
    """Whether an exchange is New York's: CRSP's 1, 31 or N, or by its name."""
    return _as_code(exchange).is_in(["1", "31", "N", "NYSE"]).fill_null(False)


def _as_code(exchange: pl.Expr) -> pl.Expr:
    text = exchange.cast(pl.String).str.strip_chars().str.to_uppercase()
    return text.str.replace(r"\.0*$", "")


def tidy_crsp(rows: pl.DataFrame) -> pl.DataFrame:
    """Compound delisting returns into returns, make prices positive, and compute size.

    `gone` marks the month in which a firm was delisted.
    """
    if "delisting" in rows:
        monthly_return, delisting = pl.col("return"), pl.col("delisting")
        compounded = (1 + monthly_return) * (1 + delisting) - 1
        rows = rows.with_columns(pl.coalesce(compounded, monthly_return, delisting).alias("return"))
        gone = delisting.is_not_null()
        if "delisting_code" in rows:
            gone |= pl.col("delisting_code").cast(pl.Float64, strict=False) >= _FIRST_DELISTING_CODE
        rows = rows.with_columns(gone=gone.fill_null(False))
    if "price" in rows:  # Negative marks a bid-ask mean, and zero that there is none.
        rows = rows.with_columns(pl.col("price").abs().replace(0, None))
    if "size" not in rows and "price" in rows and "shares" in rows:
        rows = rows.with_columns(size=(pl.col("price") * pl.col("shares")).replace(0, None))
    return rows.drop("delisting", "delisting_code", "shares", strict=False)


def without_crsp_codes(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with CRSP's codes for a missing return (-44 to -99) replaced by null."""
    return_columns = (name for name in ("return", "delisting") if name in rows)
    return rows.with_columns(
        pl.col(name).replace(list(CRSP_CODES), None) for name in return_columns
    )
