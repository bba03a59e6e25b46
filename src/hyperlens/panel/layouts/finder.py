"""Look up the columns that a study file names, and a table's dates."""

import re
from dataclasses import dataclass, replace

from hyperlens.common.errors import log
from hyperlens.common.text import listed, suggest
from hyperlens.panel.layouts.date_column import (
    date_columns,
    first_named_column,
    join_date,
    with_other_parts,
)
from hyperlens.panel.notices import warn
from hyperlens.panel.read.source import Source, same_name
from hyperlens.spec.document import Document, Place
from hyperlens.spec.schema import File

SERIES_DATES = ("date", "month", "yyyymm")  # The usual names, in a table with a row per date.


@dataclass(frozen=True)
class ColumnFinder:
    """Looks up the columns that a section of the study file names."""

    source: Source
    document: Document
    section: Place

    def column(self, name: str, *place: str | int) -> str:
        """The file's column of this name, or an error at the study key `place`."""
        column = self.source.find(name)
        if column is None:
            advice = suggest(name, self.source.columns)
            if place == ("return",) and self.section == ("data",):
                advice += "\nIf the returns are in another file, name it under data.returns."
            raise self.document.error(
                (*self.section, *place), f"{self.source.name} has no column {name!r}. {advice}"
            )
        return column

    def dated(self, file: File, *usual_names: str) -> tuple["ColumnFinder", str]:
        """The table with its dates in one column, and that column.

        It is the one named, else one with a usual name, else the one that holds dates.
        """
        source, place = self.source, (*self.section, "date")
        if isinstance(file.date, tuple):
            parts = tuple(self.column(name, "date") for name in file.date)
        elif file.date is not None:
            parts = with_other_parts(source, self.column(file.date, "date"))
        else:
            found = date_columns(source, usual_names)
            if is_series := usual_names == SERIES_DATES:
                # Day counts and odd spellings cannot be told by their content.
                first = first_named_column(source)
                found = [(first,)] if not found or (first,) in found else found
            if len(found) != 1:
                names = listed(name for name, *_ in found) or "any column"
                raise self.document.error(
                    place,
                    f"{names} of {source.name} may hold the dates. Name the one to use; "
                    f"it has {listed(source.columns)}.",
                )
            parts = found[0]
            if not any(same_name(parts[0], name) for name in usual_names) and not (
                is_series and parts == source.columns[:1]
            ):
                log.info("%s: the dates are in %s.", source.name, " and ".join(map(repr, parts)))
        if any(re.match(r"(?i)fyear|fqtr|fiscal", part) for part in parts):
            warn(
                "publication_lag",
                f"{source.name}: fiscal periods are read as the calendar's, which may be months "
                "too early. Date the rows by the period's end, such as datadate.",
            )
        source, column = join_date(source, parts)
        return replace(self, source=source), column
