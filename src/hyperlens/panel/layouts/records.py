"""A file of firm-months with every cell typed and checked, still on the file's own timing."""

from dataclasses import dataclass, field

import polars as pl

from hyperlens.common.arrays import Array
from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month
from hyperlens.common.text import listed
from hyperlens.panel.layouts.presets import Layout, choose_layout, without_crsp_codes
from hyperlens.panel.layouts.roles import KEEP_PREFIX, ColumnFinder, assign_roles, choose_features
from hyperlens.panel.layouts.units import check_returns
from hyperlens.panel.layouts.wide import read_wide
from hyperlens.panel.read.numbers import is_missing
from hyperlens.panel.read.source import ROW, Source
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.schema import Data, FirmFile


@dataclass(frozen=True)
class Records:
    """One file's firm-months: their role columns, their features and the file's layout."""

    name: str
    layout: Layout
    rows: pl.DataFrame  # A column per role, with `month` and `record`. Returns are decimal.
    features: dict[str, Array]  # Indexed by `record`; NaN where missing.
    rows_read: int
    industry_name: str = "industry"
    measure_columns: dict[str, str] = field(default_factory=dict)  # Of size, volume and price.


def read_records(finder: ColumnFinder, file: FirmFile, data: Data) -> Records:
    """Read, type and check a file of firm-months.

    It is the main file if `file` is `data` itself, and otherwise the file of returns.
    """
    source, layout = finder.source, choose_layout(file.preset, finder.source)
    if file.preset in ("wide-prices", "wide-returns"):
        rows = read_wide(finder, file, data if file is data else None).with_row_index("record")
        return Records(source.name, layout, rows, {}, len(rows))
    finder, date = finder.dated(file, *filter(None, (layout.roles.get("date"), "month", "date")))
    source, roles = finder.source, assign_roles(finder, date, file, layout, data)
    features = choose_features(finder, roles, layout, data) if file is data else {}
    if layout.timing == "lead" and "lead" not in roles.get("return", "lead").lower():
        raise finder.document.error(
            (*finder.section, "return"),
            f"preset {file.preset} takes its return for next month's, which {roles['return']!r} "
            "may not be. Remove this key; or drop the preset, and set timing and features "
            "yourself.",
        )
    unused = [column for column in source.columns if column not in roles.values()]
    if unused and file is data and layout.lacks_characteristics and data.features is None:
        log.info("Not used, unless listed under data.features: %s.", listed(unused))
    return_columns = [roles[role] for role in ("return", "delisting", "risk_free") if role in roles]
    label_columns = [
        roles["id"],
        *(c for r, c in roles.items() if r == "industry" or r.startswith(KEEP_PREFIX)),
    ]
    if overlap := set(label_columns) & set(features.values()):
        raise InputError(
            f"{source.name}: {listed(overlap)} cannot be a feature and serve screens.keep as well."
        )
    reader = TypedReader(
        source,
        file,
        roles["date"],
        label_columns,
        return_columns,
        in_percent=file.return_unit == "percent",
        letters_are_missing=layout.has_crsp_codes,
    )
    table = reader.read([*roles.values(), *features.values()])
    if data.features is None:
        if text_columns := [column for column in features if not reader.is_numeric(table[column])]:
            log.warning("Empty or not numeric, so not used as features: %s.", listed(text_columns))
        features = {column: column for column in features if column not in text_columns}
    for column in dict.fromkeys([*roles.values(), *features.values()]):
        if column not in (roles["date"], *label_columns):
            numbers = reader.check(table, column)
            if column.lower() != "prc":  # CRSP's prices are negative where they are quotes.
                numbers = reader.without_codes(
                    numbers, file.return_unit if column in return_columns else None
                )
            table.replace_column(table.get_column_index(column), numbers)
    if "industry" in roles:
        table = table.with_columns(reader.labels_without_codes(table[roles["industry"]]))
    reader.report()
    rows = _columns_by_role(table, roles, layout, file)
    if "return" in rows and (file is not data or data.returns is None) and data.simulate is None:
        check_returns(rows, file, finder)
    rows = layout.tidy(rows).with_row_index("record")
    # One column at a time, so that the table is never in memory twice.
    arrays = {c: table.drop_in_place(c).to_numpy() for c in dict.fromkeys(features.values())}
    values = {name: arrays[column] for name, column in features.items()}
    wants_size = data.features is None or "size" in data.features
    if file is data and layout.lacks_characteristics and wants_size and "size" in rows:
        values = {"size": rows["size"].to_numpy()} | values
    rows_read = len(rows)
    if layout.allows_repeats:
        rows = rows.unique(set(rows.columns) - {"record", ROW}, keep="first", maintain_order=True)
    _refuse_duplicates(rows, source)
    industry = data.industry or layout.roles.get("industry", "industry")
    measure_columns: dict[str, str] = {
        role: roles[role] for role in ("size", "volume", "price") if role in roles
    }
    return Records(
        source.name, layout, rows.drop(ROW), values, rows_read, industry, measure_columns
    )


def _columns_by_role(
    table: pl.DataFrame, roles: dict[str, str], layout: Layout, file: FirmFile
) -> pl.DataFrame:
    """The role columns under their roles' names, with dates as months and decimal returns."""
    rows = pl.DataFrame(
        [table[ROW], *(table[column].alias(role) for role, column in roles.items())]
    )
    rows = rows.with_columns(month_of(pl.col("date"))).drop("date").rechunk()
    rows = rows.cast({role: pl.Float64 for role, dtype in rows.schema.items() if dtype.is_float()})
    if "industry" in rows:  # Only here: among ids, NA may well be a ticker.
        rows = rows.with_columns(pl.when(~is_missing(pl.col("industry"))).then("industry"))
    if layout.has_crsp_codes:
        rows = without_crsp_codes(rows)
    if file.return_unit == "percent":
        rows = rows.with_columns(
            pl.col(r) / 100 for r in ("return", "delisting", "risk_free") if r in rows
        )
    return rows


def _refuse_duplicates(rows: pl.DataFrame, source: Source) -> None:
    duplicates = rows.filter(pl.len().over("id", "month") > 1)
    if duplicates.is_empty():
        return
    firm, month = duplicates["id"][0], duplicates["month"][0]
    row_numbers = duplicates.filter(pl.col("id") == firm, pl.col("month") == month)[ROW]
    raise InputError(
        f"{source.place(*row_numbers)}: duplicate firm-month, {firm} in "
        f"{format_month(month)} ({len(duplicates):,} rows are affected in all). "
        "Keep one row per firm and month."
    )
