"""Refuse returns in the other unit, and missing-value codes posing as returns."""

import polars as pl

from hyperlens.panel.layouts.roles import Finder
from hyperlens.panel.read.source import ROW
from hyperlens.spec.schema import FirmFile

# Monthly stock returns are typically 0.02 to 0.15 in size, or 2 to 15 in percent.
_BETWEEN_UNITS = 0.5
_IMPOSSIBLE_LOSS = -2.0
_OVERRIDE = "If they are right as they are, set check_returns: false."


def check_returns(
    rows: pl.DataFrame, file: FirmFile, finder: Finder, *, daily: bool = False
) -> None:
    """`rows` hold the returns after conversion from the declared unit."""
    source, document, section = finder.source, finder.document, finder.section
    percent = file.return_unit == "percent"
    as_written = rows["return"] * (100 if percent else 1)
    sizes = as_written.abs().filter(as_written != 0)
    if sizes.is_empty():
        raise document.error(
            (*section, "return"), f"every return in {source.name} is empty or 0. Name their column."
        )
    if not file.check_returns:
        return
    typical, large = sizes.quantile(0.5) or 0.0, sizes.quantile(0.9) or 0.0
    between = _BETWEEN_UNITS / (4 if daily else 1)
    if (large < between) if percent else (typical > between):
        other = "decimal" if percent else "percent"
        raise document.error(
            (*section, "return_unit"),
            f"the returns in {source.name} look like {other} (typical size {typical:.3g}) but are "
            f"declared {file.return_unit}.\nSet return_unit: {other}. {_OVERRIDE}",
        )
    losses = (rows["return"] < _IMPOSSIBLE_LOSS).arg_true()
    if len(losses):
        raise document.error(
            (*section, "return"),
            f"{as_written[losses[0]]:g} at {source.unit} {rows[ROW][losses[0]]} of {source.name} "
            f"loses more than everything ({len(losses):,} such values).\nIf it is a code for "
            f"missing, leave those cells empty, or use `preset: crsp`. {_OVERRIDE}",
        )
