"""A first guess at what a data file holds, for `hyperlens init`."""

import re
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.common.text import listed
from hyperlens.panel.layouts.presets import LAYOUTS, Layout, matches_signature
from hyperlens.panel.read.source import Source
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.schema import File

# Per role, patterns for its column's name, the likeliest first.
_ROLE_PATTERNS = {
    "id": (
        "permno|id",
        "gvkey|ticker|symbol|isin|cusip|sedol|permco",
        "(firm|stock|company|asset|security)_?(id)?",
    ),
    "date": ("month|date|yyyymm|eom", ".*(date|month|period|time).*"),
    "return": (
        r"(excess_?|ex_?|x)ret(urn)?s?|ret(urn)?_?(exc|excess|rf)",
        "ret(urn)?s?",
        r"(.*_)?ret(urn)?s?(_.*)?|.*return.*",
    ),
    "industry": ("industry|sector", r"sic(2|cd)?|ff\d\d|gics|naics"),
    "size": ("size|me|mve?|mvel1|m(ar)?ke?t_?(cap|equity)|mcap|cap",),
    "volume": ("volume|dolvol",),
    "price": ("price|prc",),
}
_OTHER_IDS = "permno|permco|gvkey|cusip|cik|year|id|sic(2|cd)?|naics|gics"
_LOOK_AHEAD_NAME = re.compile(r"(?i)lead|next|fwd|forward|future|t\+1")


@dataclass(frozen=True)
class Guess:
    """What a data file seems to hold, and the study keys that would read it."""

    keys: dict[str, Any]  # Of the study file's data section.
    layout: Layout
    months: list[int]
    leads: bool = False  # The return's name says that it is next month's.
    has_returns: bool = True
    exclude: list[str] = field(default_factory=list)


def guess(source: Source) -> Guess:
    """Guess a file's layout, the roles of its columns and the unit of its returns."""
    layout = next((candidate for candidate in LAYOUTS if _is_recognised(candidate, source)), None)
    if layout is not None:
        table = _read_columns(source, source.find(layout.roles["date"]), [])
        has_returns = bool(source.find(layout.roles.get("return", "\0")))
        return Guess(
            {"preset": layout.preset}, layout, _distinct_months(table), has_returns=has_returns
        )
    roles = {role: column for role in _ROLE_PATTERNS if (column := _find_by_role(source, role))}
    if "id" not in roles:
        return _guess_wide(source)
    if "date" not in roles:
        raise InputError(
            f"{source.name}: none of {listed(source.columns)} looks like a date. Call that "
            "column `date`."
        )
    keys: dict[str, Any] = dict(roles)
    table = _read_columns(source, roles["date"], [roles["return"]] if "return" in roles else [])
    if "return" in roles and (table[:, 1].abs().replace(0, None).quantile(0.5) or 0) > 0.5:
        keys["return_unit"] = "percent"
    if re.fullmatch(r"(?i)sic(2|cd)?", roles.get("industry", "")):
        keys["sic_digits"] = 2 if roles["industry"].endswith("2") else 4
    other_columns = [column for column in source.columns if column not in roles.values()]
    exclude = [
        c
        for c in other_columns
        if re.fullmatch(_OTHER_IDS, c, re.IGNORECASE) or _LOOK_AHEAD_NAME.search(c)
    ]
    leads = bool(_LOOK_AHEAD_NAME.search(roles.get("return", "")))
    return Guess(keys, Layout(), _distinct_months(table), leads, "return" in roles, exclude)


def _is_recognised(layout: Layout, source: Source) -> bool:
    """Whether the file can safely be taken for this layout.

    A file that a user merged may share a few names with a layout, and not its timing.
    """
    if not layout.signature or not matches_signature(layout, source):
        return False
    if layout.signature[1:] == ("date", "RET"):
        return (
            any(map(source.find, ("DLRET", "SHROUT", "SHRCD", "EXCHCD")))
            or len(source.columns) == 3
        )
    return layout.preset != "openap" or _find_by_role(source, "return", max_patterns=2) is None


def _find_by_role(source: Source, role: str, max_patterns: int | None = None) -> str | None:
    for pattern in _ROLE_PATTERNS[role][:max_patterns]:
        for column in source.columns:
            if re.fullmatch(pattern, column.replace(" ", "_"), re.IGNORECASE):
                return column
    return None


def _read_columns(source: Source, date_column: str | None, columns: list[str]) -> pl.DataFrame:
    """A table of the date column (by default the file's first), then these columns."""
    date_column = date_column or source.columns[0]
    table = TypedReader(
        source, File(), date_column, returns=columns, letters_are_missing=True
    ).read(columns)
    return pl.DataFrame([table[date_column], *(table[column] for column in columns)])


def _distinct_months(table: pl.DataFrame) -> list[int]:
    return table.select(month_of(pl.nth(0)).unique().sort()).to_series().to_list()


def _guess_wide(source: Source) -> Guess:
    table = _read_columns(source, None, list(source.columns[1:50]))
    if table[:, 0].is_duplicated().any():
        raise InputError(
            f"{source.name}: none of {listed(source.columns)} looks like a firm's id. Call that "
            "column `id`."
        )
    values = pl.concat(column.cast(pl.Float64) for column in table[:, 1:]).drop_nulls()
    keys = {"preset": "wide-returns" if (values < 0).any() else "wide-prices"}
    if keys["preset"] == "wide-returns" and (values.abs().quantile(0.9) or 0) > 0.5:
        keys["return_unit"] = "percent"
    return Guess(
        keys,
        next(candidate for candidate in LAYOUTS if candidate.preset == keys["preset"]),
        _distinct_months(table),
    )
