"""Read a table with a row for each firm and date into typed columns, one for each role."""

import polars as pl

from hyperlens.common.arrays import Array
from hyperlens.common.errors import InputError, log
from hyperlens.common.machine import format_bytes, machine_memory
from hyperlens.common.text import listed
from hyperlens.panel.layouts.crsp import without_crsp_codes
from hyperlens.panel.layouts.finder import ColumnFinder
from hyperlens.panel.layouts.presets import Layout
from hyperlens.panel.layouts.roles import KEEP_PREFIX
from hyperlens.panel.read.numbers import is_missing
from hyperlens.panel.read.source import ROW
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.schema import Data, FirmFile

_RETURN_ROLES = ("return", "delisting", "risk_free")
_LABEL_ROLES = ("industry", "country", "delisting_flag", "delisting_action")
_BYTES_A_ROW = 260  # At the peak of preparing a panel, apart from its features.


def read_long(
    finder: ColumnFinder,
    file: FirmFile,
    data: Data,
    layout: Layout,
    roles: dict[str, str],
    features: dict[str, str],
) -> tuple[pl.DataFrame, dict[str, Array]]:
    """The roles' columns, with `month` and decimal returns; and the values of the features."""
    source, returns = finder.source, [roles[role] for role in _RETURN_ROLES if role in roles]
    labels = [c for r, c in roles.items() if r in _LABEL_ROLES or r.startswith(KEEP_PREFIX)]
    if overlap := {roles["id"], *labels} & set(features.values()):
        raise InputError(
            f"{source.name}: {listed(overlap)} cannot be a feature and serve screens.keep as well."
        )
    if "exchange" in roles and roles["exchange"] not in (*labels, *features.values()):
        labels.append(roles["exchange"])
    reader = TypedReader(
        source,
        file,
        roles["date"],
        [roles["id"], *labels],
        returns,
        in_percent=file.return_unit == "percent",
        letters_are_missing=layout.has_crsp_codes,
    )
    # Not kept as a table, where changing one column takes time for each of the others.
    columns = reader.read([*roles.values(), *features.values()]).to_dict()
    _warn_of_memory(source.name, len(columns[ROW]), len(features))
    if data.features is None:
        if text_columns := [name for name in features if not reader.is_numeric(columns[name])]:
            log.warning("Empty or not numeric, so not used as features: %s.", listed(text_columns))
        features = {column: column for column in features if reader.is_numeric(columns[column])}
    unchecked = {roles.get("delisting_code"), roles.get("exchange")} - set(features.values())
    for column in dict.fromkeys([*roles.values(), *features.values()]):
        if column == roles.get("industry"):
            columns[column] = reader.missing.labels_without_codes(columns[column])
        elif column not in (roles["date"], *reader.labels, *unchecked):
            unit = file.return_unit if column in returns else None
            is_crsp_price = column.lower() == "prc"  # Negative where it is a quote.
            columns[column] = reader.missing.without_codes(
                column, reader.check(columns[column], columns[ROW]), unit, search=not is_crsp_price
            )
    reader.missing.report()
    rows = _columns_by_role(columns, roles, layout, file)
    # One column at a time, so that the table is never in memory twice.
    arrays = {c: columns.pop(c).to_numpy() for c in dict.fromkeys(features.values())}
    return rows, {name: arrays[column] for name, column in features.items()}


def _warn_of_memory(name: str, rows: int, features: int) -> None:
    """A process that runs out of memory is killed without a word, so this is said beforehand."""
    if (needed := rows * (_BYTES_A_ROW + 4 * features)) > machine_memory():
        log.warning(
            "%s: preparing %s rows takes about %s, and this machine has %s. If the process is "
            "killed, use fewer firms or years, or a larger machine.",
            *(name, f"{rows:,}", format_bytes(needed), format_bytes(machine_memory())),
        )


def _columns_by_role(
    columns: dict[str, pl.Series], roles: dict[str, str], layout: Layout, file: FirmFile
) -> pl.DataFrame:
    rows = pl.DataFrame(
        [columns[ROW], *(columns[column].alias(role) for role, column in roles.items())]
    )
    rows = rows.with_columns(month_of(pl.col("date")))
    rows = rows.cast({role: pl.Float64 for role, dtype in rows.schema.items() if dtype.is_float()})
    if "industry" in rows:  # Only here: among ids, NA may well be a ticker.
        rows = rows.with_columns(pl.when(~is_missing(pl.col("industry"))).then("industry"))
    if layout.has_crsp_codes:
        rows = without_crsp_codes(rows)
    if file.return_unit == "percent":
        rows = rows.with_columns(pl.col(role) / 100 for role in _RETURN_ROLES if role in rows)
    return rows
