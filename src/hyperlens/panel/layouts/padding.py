"""Find firms whose last price a vendor has repeated after they stopped trading."""

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.notices import warn
from hyperlens.spec.schema import FirmFile

PADDED = "its price only repeats an earlier one"
# Months with a return of exactly zero: up to the file's end, and before a price that moves again.
_AT_THE_END, _IN_BETWEEN = 3, 12
_MOST_NAMED = 5


def padded_spells(rows: pl.DataFrame, *, from_prices: bool) -> pl.DataFrame:
    """The `id`, and the `first` and `last` month, of each spell of returns that nobody earned.

    A price that stands still for a year and then moves may be another firm's, under the same
    ticker. A file's own returns are trusted in between.
    """
    month = pl.col("month")
    zeros = rows.select("id", "month").filter(rows["return"] == 0).sort("id", "month")
    starts = ((pl.col("id") != pl.col("id").shift()) | (month.diff() != 1)).fill_null(True)
    spells = zeros.group_by("id", spell=starts.cum_sum(), maintain_order=True).agg(
        first=month.min(), last=month.max(), months=pl.len()
    )
    reaches_end = pl.col("last") == rows["month"].filter(rows["return"].is_not_null()).max()
    in_between = pl.col("months") >= _IN_BETWEEN if from_prices else pl.lit(False)
    spells = spells.filter((reaches_end & (pl.col("months") >= _AT_THE_END)) | in_between)
    return spells.select("id", "first", "last")


def settle_padding(
    rows: pl.DataFrame, name: str, file: FirmFile, *, from_prices: bool
) -> pl.DataFrame:
    """Warn of padded firms, or under `padding: drop` leave those months out, and any move after.

    Only later months tell padding from a quiet spell, so nothing is dropped unasked.
    """
    is_wanted = file.padding == "drop" or (file.padding is None and file.check_returns)
    if not is_wanted or (spells := padded_spells(rows, from_prices=from_prices)).is_empty():
        return rows
    named = (f"{firm} from {format_month(first)}" for firm, first, _ in spells.rows())
    finding = (
        f"{name}: the price of {counted(spells['id'].n_unique(), 'firm')} stands still for months "
        f"({listed(named, _MOST_NAMED)})"
    )
    if file.padding is None:
        warn(
            "padding",
            f"{finding}. If the vendor repeats the last price of a delisted firm, nobody earned "
            "those returns of 0%: set padding: drop. Otherwise set padding: keep.",
        )
        return rows
    log.warning("%s. Those months are left out.", finding)
    months = spells.select("id", month=pl.int_ranges("first", pl.col("last") + 1)).explode("month")
    moves = spells.select("id", month=pl.col("last") + 1, is_across=True)
    kept = rows.join(months, ["id", "month"], "anti", maintain_order="left")
    kept = kept.join(moves, ["id", "month"], "left", maintain_order="left")
    return kept.with_columns(pl.when(pl.col("is_across").is_null()).then("return")).drop(
        "is_across"
    )
