"""Which column plays which part."""

import re
from dataclasses import dataclass

from hyperlens.errors import suggest
from hyperlens.panel.read.source import Source
from hyperlens.spec.document import Document, Place
from hyperlens.spec.schema import Data

ORACLE = "true_expected_return"

_ROW_NUMBERS = re.compile(r"Unnamed: \d+|__index_level_\d+__")


@dataclass(frozen=True)
class Roles:
    """Columns as the source spells them."""

    columns: dict[str, str]  # By role: id, date, return, and any of industry, size, volume, oracle.
    features: dict[str, str]  # By the name that the panel gives them.
    features_named: bool


def assign_roles(source: Source, data: Data, document: Document) -> Roles:
    def find(name: str, place: Place) -> str:
        column = find_column(source, name)
        if column is None:
            raise document.error(
                ("data", *place),
                f"{source.name} has no column {name!r}. {suggest(name, source.columns)}",
            )
        return column

    wanted = {
        "id": data.id,
        "date": data.date or find_column(source, "month") or "date",
        "return": data.return_,
        "industry": data.industry,
        "size": data.size,
        "volume": data.volume,
        "oracle": find_column(source, ORACLE),
    }
    columns = {role: find(name, (role,)) for role, name in wanted.items() if name is not None}
    for role, column in columns.items():
        first = next(other for other, taken in columns.items() if taken == column)
        if first != role and {first, role} != {"size", "volume"}:
            raise document.error(
                ("data", role), f"{column!r} is already the {first} column. Name another."
            )
    if data.features is None:
        free = [c for c in source.columns if c not in columns.values()]
        return Roles(columns, {c: c for c in free if not _ROW_NUMBERS.fullmatch(c)}, False)
    features = {name: find(name, ("features", i)) for i, name in enumerate(data.features)}
    for index, column in enumerate(features.values()):
        for role in ("id", "date", "return", "industry", "oracle"):
            if columns.get(role) == column:
                hint = " For last month's return, use derive: [mom1m]." if role == "return" else ""
                raise document.error(
                    ("data", "features", index),
                    f"{column!r} is the {role} column and cannot be a feature. Remove it.{hint}",
                )
    return Roles(columns, features, True)


def find_column(source: Source, name: str) -> str | None:
    """The column of that name, in any letter case as long as only one fits."""
    if name in source.columns:
        return name
    fitting = [c for c in source.columns if _folded(c) == _folded(name)]
    return fitting[0] if len(fitting) == 1 else None


def _folded(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())
