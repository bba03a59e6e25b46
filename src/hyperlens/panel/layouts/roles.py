"""The roles of a file's columns: which is the id, the date, the return or a feature."""

import re
from dataclasses import dataclass, replace

from hyperlens.common.errors import log
from hyperlens.common.text import listed, suggest
from hyperlens.panel.layouts.columns import (
    find_id,
    holds_dates,
    holds_row_numbers,
    is_other_id,
    is_unnamed,
    named_like,
    names_the_future,
)
from hyperlens.panel.layouts.date_column import (
    date_columns,
    first_named_column,
    join_date,
    with_other_parts,
)
from hyperlens.panel.layouts.presets import Layout
from hyperlens.panel.notices import warn
from hyperlens.panel.read.source import Source, same_name
from hyperlens.spec.document import Document, Place
from hyperlens.spec.schema import Data, File, FirmFile

ORACLE = "true_expected_return"
TRUE_VOLATILITY = "true_volatility"
KEEP_PREFIX = "keep:"  # Before a column's name, the role of one that a screen reads.

SERIES_DATES = ("date", "month", "yyyymm")  # The usual names, in a table with a row per date.

_NEVER_FEATURES = ("id", "date", "return", "delisting", "industry", "oracle")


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
            first = first_named_column(source)
            found = date_columns(source, usual_names)
            if is_series := usual_names == SERIES_DATES:
                # Day counts and odd spellings cannot be told by their content.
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


def assign_roles(
    finder: ColumnFinder, date: str, file: FirmFile, layout: Layout, data: Data
) -> dict[str, str]:
    """Each role's column: as named, else the preset's, else the one called as the role is."""
    source, is_main = finder.source, file is data
    holds_returns = not is_main or data.returns is None
    explicit_names = {"id": file.id, "date": date, "return": file.return_}
    if is_main:
        explicit_names |= {
            role: getattr(data, role) for role in ("industry", "size", "volume", "price")
        }
    if holds_returns and data.risk_free is not None and data.risk_free.path is None:
        explicit_names["risk_free"] = data.risk_free.column
    required = {"id": "id", "date": date, "return": "return"}
    is_unknown = not (file.id or layout.roles.get("id") or source.find("id"))
    if is_unknown and (found := find_id(source, date)):
        log.info("%s: the ids are in %r.", source.name, found)
        required["id"] = found
    if not holds_returns or file.preset == "long-prices":
        del required["return"]
    quotes = _quote_roles(finder, date, file) if file.preset == "long-prices" else {}
    optional = {**layout.roles, **quotes, "oracle": ORACLE} | {
        KEEP_PREFIX + c: c for c in data.screens.keep
    }
    names = (
        {role: layout.roles.get(role, name) for role, name in required.items()}
        | {role: name for role, name in optional.items() if source.find(name)}
        | {role: name for role, name in explicit_names.items() if name is not None}
    )
    columns = {role: finder.column(name, role) for role, name in names.items()}
    for role, column in columns.items():
        first_role = next(
            other_role for other_role, other_column in columns.items() if other_column == column
        )
        if (
            first_role != role
            and first_role in _NEVER_FEATURES
            and not role.startswith(KEEP_PREFIX)
        ):
            raise finder.document.error(
                (*finder.section, role),
                f"{column!r} is already the {first_role} column. Name another.",
            )
    if "return" in columns:
        _check_name_of_return(finder, columns["return"], file, layout, is_main=is_main)
    return columns


def _quote_roles(finder: ColumnFinder, date: str, file: FirmFile) -> dict[str, str]:
    """The columns of a long file of prices. Returns are made from `adjusted_price`."""
    source = finder.source
    found = {
        role: named_like(source, role, [date])
        for role in ("price", "adjusted_price", "volume", "size")
    }
    named = file.adjusted_price and finder.column(file.adjusted_price, "adjusted_price")
    price = getattr(file, "price", None) or found["price"]
    if not (adjusted := named or found["adjusted_price"] or price):
        raise finder.document.error(
            (*finder.section, "adjusted_price"),
            f"none of {listed(source.columns)} looks like a price. Name the column here.",
        )
    if not (named or found["adjusted_price"]):
        log.warning(
            "%s has no adjusted prices, so returns are made from %r. They are wrong wherever it "
            "is not adjusted for splits and dividends; if it is, name it as `adjusted_price`.",
            *(source.name, adjusted),
        )
    # Screens read the price as it was quoted: an adjusted one knows of later splits.
    roles = found | {"adjusted_price": adjusted, "price": price}
    return {role: column for role, column in roles.items() if column}


def _check_name_of_return(
    finder: ColumnFinder, column: str, file: FirmFile, layout: Layout, *, is_main: bool
) -> None:
    """Refuse a name that says another timing than the file has."""
    if layout.timing == "lead" and "lead" not in column.lower():
        raise finder.document.error(
            (*finder.section, "return"),
            f"preset {file.preset} takes its return for next month's, which {column!r} "
            "may not be. Remove this key; or drop the preset, and set timing and features "
            "yourself.",
        )
    if not names_the_future(column) or (file.timing or layout.timing) == "lead":
        return
    if not is_main and file.timing is None:
        raise finder.document.error(
            (*finder.section, "timing"),
            f"by its name, {column!r} is next month's return. Set this key to lead; or to "
            "contemporaneous, if it is the return of its row's own month.",
        )
    if is_main:
        log.warning("By its name, %r is next month's return. If so, set timing: lead.", column)


def choose_features(
    finder: ColumnFinder, roles: dict[str, str], layout: Layout, data: Data
) -> dict[str, str]:
    """The column of each feature. Those not named may yet turn out to be text."""
    parts_of_date = roles["date"].split(", ")
    excluded = {
        finder.column(name, "exclude", index)
        for index, name in enumerate(data.exclude)
        if name not in parts_of_date
    }
    if data.features is None:
        # A preset knows whether its size column is a characteristic too; otherwise a role is all.
        feature_roles = ("size", "volume", "price") if layout.is_feature else ()
        excluded.add(TRUE_VOLATILITY)
        non_features = excluded | {
            column for role, column in roles.items() if role not in feature_roles
        }
        candidates = (
            c for c in finder.source.columns if c not in non_features and not is_unnamed(c)
        )
        chosen = list(filter(layout.is_feature, candidates))
        if layout.lacks_characteristics:
            chosen = _own_features(finder.source, chosen, {*roles.values(), *excluded})
        return {column: column for column in chosen}
    features = {}
    for index, name in enumerate(data.features):
        if layout.lacks_characteristics and name == "size" and not finder.source.find(name):
            continue  # The preset computes it.
        column = finder.column(name, "features", index)
        for role in _NEVER_FEATURES:
            if roles.get(role) == column:
                hint = " For last month's return, use derive: [mom1m]." if role == "return" else ""
                raise finder.document.error(
                    ("data", "features", index),
                    f"{column!r} is the {role} column and cannot be a feature. Remove it.{hint}",
                )
        if column not in excluded:
            features[name] = column
    return features


def _own_features(source: Source, columns: list[str], taken: set[str]) -> list[str]:
    """The features that a user added to a file which has none by itself."""
    own = [c for c in columns if c not in taken and not is_other_id(c) and not names_the_future(c)]
    own = [c for c in own if not holds_dates(source, c) and not holds_row_numbers(source, c)]
    if own:
        log.info("%s: taken for features, if they are numbers: %s.", source.name, listed(own))
    if unused := [c for c in source.columns if c not in {*own, *taken} and not is_unnamed(c)]:
        log.info("Not used, unless listed under data.features: %s.", listed(unused))
    return own
