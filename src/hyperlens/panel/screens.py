"""Which firm-months take part. Every screen but complete_history is known at forecast time."""

import polars as pl

from hyperlens.errors import log
from hyperlens.panel.align import Ledger
from hyperlens.panel.roles import KEEP
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Screens


def screen(
    rows: pl.DataFrame, screens: Screens, document: Document, ledger: Ledger
) -> pl.DataFrame:
    def column(role: str, key: str, way_out: str) -> pl.Expr:
        if role not in rows:
            name = role.removeprefix(KEEP)
            raise document.error(("data", "screens", key), f"there is no {name} column. {way_out}")
        return pl.col(role)

    for name, values in screens.keep.items():
        kept = column(KEEP + name, "keep", "Check its spelling.").is_in(values)
        rows = ledger.keep(rows, kept, f"{name} is not {' or '.join(values)}")
    for role, least in (("price", screens.min_price), ("size", screens.min_size)):
        if least is not None:
            enough = column(role, f"min_{role}", f"Name it as data.{role}.") >= least
            rows = ledger.keep(rows, enough, f"{role} is under {least:g}, or unknown")
    if (percentile := screens.min_size_percentile) is not None:
        size = column("size", "min_size_percentile", "Name it as data.size.")
        large = size >= size.quantile(percentile / 100, "linear").over("month")
        rows = ledger.keep(
            rows, large, f"size is under its month's percentile {percentile:g}, or unknown"
        )
    if screens.complete_history:
        log.warning(
            "LOOK-AHEAD: screens.complete_history keeps the firms that will survive to the end of "
            "the data, which nobody knew at the time. The results have survivorship bias."
        )
        complete = pl.len().over("firm") == pl.col("month").n_unique()
        rows = ledger.keep(rows, complete, "the firm's history is incomplete")
    return rows
