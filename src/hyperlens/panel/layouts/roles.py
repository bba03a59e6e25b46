"""The roles of a file's columns: which is the id, the return, the size and so on."""

from collections.abc import Sequence

from hyperlens.common.errors import log
from hyperlens.common.text import listed
from hyperlens.panel.layouts.columns import find_id, named_like, names_the_future
from hyperlens.panel.layouts.finder import ColumnFinder
from hyperlens.panel.layouts.presets import Layout
from hyperlens.spec.roles import COST_PREFIX, OPTIONAL_ROLES
from hyperlens.spec.schema import Data, FirmFile

ORACLE = "true_expected_return"
KEEP_PREFIX = "keep:"  # Before a column's name, the role of one that a screen reads.

NEVER_FEATURES = ("id", "date", "return", "delisting", "industry", "country", "oracle")


def assign_roles(
    finder: ColumnFinder,
    date: str,
    file: FirmFile,
    layout: Layout,
    data: Data,
    cost_columns: Sequence[str] = (),
) -> dict[str, str]:
    """Each role's column: as named, else the preset's, else the one called as the role is."""
    source, is_main = finder.source, file is data
    holds_returns = not is_main or data.returns is None
    explicit_names = {"id": file.id, "date": date, "return": file.return_}
    if is_main:
        explicit_names |= {role: getattr(data, role) for role in (*OPTIONAL_ROLES, "country")}
    has_exchange = data.exchange is not None and source.find(data.exchange) is not None
    if has_exchange or (is_main and data.returns is None):  # Either file may have it.
        explicit_names["exchange"] = data.exchange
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
    preset_roles = {
        r: c for r, c in layout.roles.items() if r != "exchange" or data.exchange is None
    }
    optional = {**preset_roles, **quotes, "oracle": ORACLE} | {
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
        if first_role != role and first_role in NEVER_FEATURES and not role.startswith(KEEP_PREFIX):
            raise finder.document.error(
                (*finder.section, role),
                f"{column!r} is already the {first_role} column. Name another.",
            )
    unusable = {columns.get(role) for role in NEVER_FEATURES} | {None}
    costs = {COST_PREFIX + name: source.find(name) for name in cost_columns}
    columns |= {role: str(column) for role, column in costs.items() if column not in unusable}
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
    if file.return_ is not None:  # The file has returns of its own.
        return {
            role: column
            for role, column in (found | {"price": price}).items()
            if column and role != "adjusted_price"
        }
    if not (adjusted := named or found["adjusted_price"] or price):
        raise finder.document.error(
            (*finder.section, "adjusted_price"),
            f"none of {listed(source.columns)} looks like a price. Name the column here.",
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
