"""Which firm-months take part. Every screen but complete_history is known at forecast time."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array
from hyperlens.common.errors import log
from hyperlens.common.pseudonyms import resolve_pseudonyms
from hyperlens.common.text import counted, listed
from hyperlens.panel.layouts.roles import KEEP_PREFIX
from hyperlens.panel.prepare.align import DropCounter
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Screens

_BOOLEAN_SPELLINGS = {"true": "1", "false": "0"}


def apply_screens(
    rows: pl.DataFrame,
    features: dict[str, Array],
    screens: Screens,
    document: Document,
    drops: DropCounter,
) -> pl.DataFrame:
    """The rows that pass every screen. Each screen counts the rows that it drops.

    `features` are indexed by the rows' `record`.
    """

    def column(role: str, key: str, advice: str) -> pl.Expr:
        if role not in rows:
            name = role.removeprefix(KEEP_PREFIX)
            raise document.error(("data", "screens", key), f"there is no {name} column. {advice}")
        return pl.col(role)

    for name, values in screens.keep.items():
        text = column(KEEP_PREFIX + name, "keep", "Check its spelling.").str.to_lowercase()
        known = rows.select(text.unique().drop_nulls()).to_series()
        is_kept = text.replace(_BOOLEAN_SPELLINGS).is_in(
            [
                _BOOLEAN_SPELLINGS.get(v.lower(), v.lower())
                for v in resolve_pseudonyms(values, known)
            ]
        )
        if len(rows) and rows.filter(is_kept).is_empty():
            choices = listed(rows[KEEP_PREFIX + name].unique().sort())
            raise document.error(
                ("data", "screens", "keep", name), f"no row has it. Choose from: {choices}."
            )
        rows = drops.keep(rows, is_kept, f"{name} is not {' or '.join(values)}")
    # Before the price and size screens, which would otherwise raise its breakpoint.
    if (percentile := screens.min_size_percentile) is not None:
        size = column("size", "min_size_percentile", "Name it as data.size.")
        peers = ["month", "country"] if "country" in rows else ["month"]
        is_large = size >= size.quantile(percentile / 100, "linear").over(peers)
        rows = drops.keep(
            rows, is_large, f"size is under its month's percentile {percentile:g}, or unknown"
        )
    for role, minimum in (("price", screens.min_price), ("size", screens.min_size)):
        if minimum is not None:
            meets_minimum = column(role, f"min_{role}", f"Name it as data.{role}.") >= minimum
            rows = drops.keep(rows, meets_minimum, f"{role} is under {minimum:g}, or unknown")
    if (least := screens.min_observed) is not None:
        if least > len(features):
            message = (
                f"the file has only {counted(len(features), 'characteristic')}. Ask for fewer."
            )
            raise document.error(("data", "screens", "min_observed"), message)
        observed = sum((~np.isnan(values) for values in features.values()), np.int16(0))
        is_observed = pl.lit(pl.Series(np.asarray(observed)[rows["record"].to_numpy()] >= least))
        rows = drops.keep(rows, is_observed, f"fewer than {least} characteristics are observed")
    if screens.complete_history:
        log.warning(
            "LOOK-AHEAD: screens.complete_history keeps the firms that will survive to the end of "
            "the data, which nobody knew at the time. The results have survivorship bias."
        )
        is_complete = pl.len().over("firm") == pl.col("month").n_unique().over(
            "country" if "country" in rows else pl.lit(0)
        )
        rows = drops.keep(rows, is_complete, "the firm's history is incomplete")
    return rows
