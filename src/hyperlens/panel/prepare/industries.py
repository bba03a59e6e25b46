"""Industry labels to dummy numbers, using nothing that later months reveal."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import IntArray
from hyperlens.common.errors import log
from hyperlens.common.text import counted, listed
from hyperlens.panel.prepare.fama_french import industry_of_sic
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data

_MAX_INDUSTRIES = 1000

# The SIC divisions, by their last two-digit code.
_DIVISIONS = {
    9: "agriculture",
    14: "mining",
    19: "construction",
    39: "manufacturing",
    49: "transport",
    51: "wholesale",
    59: "retail",
    69: "finance",
    89: "services",
    99: "public",
}


def group_sic_codes(
    rows: pl.DataFrame, digits: int, data: Data, document: Document
) -> pl.DataFrame:
    """Replace the rows' SIC codes by Fama and French's industries, or by two-digit groups.

    Such a group counts as its division's `other` until it first has `min_industry_firms`.
    """
    label = pl.col("industry")
    number = label.cast(pl.Int64, strict=False)
    if len(codes := rows.filter(number.is_null(), label.is_not_null())["industry"].unique().sort()):
        log.warning("Not SIC codes, so the industry counts as missing: %s.", listed(codes))
    if len(overlong_rows := rows.filter(number >= 10**digits)):
        raise document.error(
            ("data", "sic_digits"),
            f"{overlong_rows['industry'][0]} has more than {digits} digits. Correct this key.",
        )
    group = pl.col("group")
    rows = rows.with_columns(
        group=pl.when(number >= 10 ** (digits - 2)).then(number // 10 ** (digits - 2))
    )
    if rows["industry"].count() and not rows["group"].count():
        raise document.error(
            ("data", "sic_digits"),
            f"no industry is a SIC code of {digits} digits. Correct this key.",
        )
    if data.sic_groups == "ff48":
        return _with_fama_french_industries(rows.drop("group"), number, digits, document)
    rows = rows.with_columns(large=pl.len().over("month", "group") >= data.min_industry_firms)
    first_large_month = pl.when(pl.col("large")).then("month").min().over("group")
    divisions = {
        code: f"other_{next(n for last_code, n in _DIVISIONS.items() if code <= last_code)}"
        for code in range(100)
    }
    group_label = pl.when(pl.col("month") >= first_large_month).then(
        group.cast(pl.String).str.zfill(2)
    )
    industry = group_label.otherwise(
        group.replace_strict(divisions, default=None, return_dtype=pl.String)
    )
    return rows.with_columns(industry=industry).drop("group", "large")


def _with_fama_french_industries(
    rows: pl.DataFrame, code: pl.Expr, digits: int, document: Document
) -> pl.DataFrame:
    if digits != 4:
        raise document.error(
            ("data", "sic_groups"),
            "ff48 needs SIC codes of four digits, and these have two. Join CRSP's file with its "
            "SICCD under data.returns, or remove this key.",
        )
    named = code.replace_strict(industry_of_sic(), default=None, return_dtype=pl.String)
    if len(unlisted := rows.select(code.filter(named.is_null() & (code > 0))).to_series()):
        log.warning(
            "%s a SIC code that is in none of the 48 industries, and so no industry: %s.",
            *(
                counted(len(unlisted), "row") + (" has" if len(unlisted) == 1 else " have"),
                listed(unlisted.unique().sort()),
            ),
        )
    return rows.with_columns(industry=named)


def number_industries(rows: pl.DataFrame, document: Document) -> tuple[IntArray, dict[str, int]]:
    """Each row's industry number (-1 if missing), and each industry's first month."""
    if "industry" not in rows:
        return np.full(len(rows), -1), {}
    debuts = rows.drop_nulls("industry").group_by("industry").agg(pl.min("month"))
    debuts = debuts.sort("month", "industry")
    if len(debuts) > _MAX_INDUSTRIES:
        raise document.error(
            ("data", "industry"),
            f"it has {len(debuts):,} values, over the limit of {_MAX_INDUSTRIES:,} dummies. "
            "Use a coarser classification; for SIC codes, set data.sic_digits: 4.",
        )
    numbers = rows["industry"].replace_strict(
        debuts["industry"], range(len(debuts)), default=-1, return_dtype=pl.Int64
    )
    return numbers.to_numpy(), dict(debuts.iter_rows())
