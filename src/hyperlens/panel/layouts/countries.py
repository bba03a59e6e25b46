"""Notice that a file has stocks of several countries, where the study does not say so."""

import polars as pl

from hyperlens.common.text import listed
from hyperlens.panel.layouts.columns import holds_text, named_like
from hyperlens.panel.notices import repeated_notices, warn
from hyperlens.panel.read.source import Source, as_text, same_name, unnamed
from hyperlens.spec.schema import Data


def countries_in(source: Source) -> tuple[str, list[str]] | None:
    """The column that is named like countries, and its values, if it has several."""
    column = named_like(source, "country")
    if column is None or not holds_text(source, column):
        return None
    with repeated_notices(0):  # They are given when the table is read.
        parts = [as_text(unnamed(batch[column])).unique() for batch in source.batches([column])]
    names = pl.concat(parts).str.strip_chars().replace("", None).drop_nulls().unique().sort()
    names = names.filter(names != column)  # A header that stands again.
    return (column, names.to_list()) if len(names) > 1 else None


def warn_of_countries(source: Source, data: Data) -> None:
    """Warn if firms of several countries would be ranked against each other."""
    if data.country is not None or (column := named_like(source, "country")) is None:
        return
    kept = (values for name, values in data.screens.keep.items() if same_name(name, column))
    is_settled = any(len(values) == 1 for values in kept)
    if is_settled or any(same_name(name, column) for name in data.exclude):
        return
    if (found := countries_in(source)) is not None:
        warn(
            "countries",
            f"{source.name} seems to have several countries in {column!r} ({listed(found[1], 4)}), "
            f"and their firms are ranked against each other. Set country: {column} to rank within "
            "each, or list the column under `exclude`. All returns must be in one currency.",
        )
