"""Which firm-months take part. Every screen but complete_history is known at forecast time."""

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.text import listed
from hyperlens.panel.layouts.roles import KEEP_PREFIX
from hyperlens.panel.prepare.align import Ledger
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Screens

_FLAGS = {"true": "1", "false": "0"}


def screen(
    rows: pl.DataFrame, screens: Screens, document: Document, ledger: Ledger
) -> pl.DataFrame:
    def column(role: str, key: str, way_out: str) -> pl.Expr:
        if role not in rows:
            name = role.removeprefix(KEEP_PREFIX)
            raise document.error(("data", "screens", key), f"there is no {name} column. {way_out}")
        return pl.col(role)

    for name, values in screens.keep.items():
        text = column(KEEP_PREFIX + name, "keep", "Check its spelling.").str.to_lowercase()
        kept = text.replace(_FLAGS).is_in([_FLAGS.get(v.lower(), v.lower()) for v in values])
        if len(rows) and rows.filter(kept).is_empty():
            seen = listed(rows[KEEP_PREFIX + name].unique().sort())
            raise document.error(
                ("data", "screens", "keep", name), f"no row has it. Choose from: {seen}."
            )
        rows = ledger.keep(rows, kept, f"{name} is not {' or '.join(values)}")
    # Before the price and size screens, which would otherwise raise its breakpoint.
    if (percentile := screens.min_size_percentile) is not None:
        size = column("size", "min_size_percentile", "Name it as data.size.")
        large = size >= size.quantile(percentile / 100, "linear").over("month")
        rows = ledger.keep(
            rows, large, f"size is under its month's percentile {percentile:g}, or unknown"
        )
    for role, least in (("price", screens.min_price), ("size", screens.min_size)):
        if least is not None:
            enough = column(role, f"min_{role}", f"Name it as data.{role}.") >= least
            rows = ledger.keep(rows, enough, f"{role} is under {least:g}, or unknown")
    if screens.complete_history:
        log.warning(
            "LOOK-AHEAD: screens.complete_history keeps the firms that will survive to the end of "
            "the data, which nobody knew at the time. The results have survivorship bias."
        )
        complete = pl.len().over("firm") == pl.col("month").n_unique()
        rows = ledger.keep(rows, complete, "the firm's history is incomplete")
    return rows
