"""A first guess at the study keys that read a data file, from its names and first rows."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.common.text import listed
from hyperlens.panel.layouts import columns
from hyperlens.panel.layouts.countries import countries_in
from hyperlens.panel.layouts.crsp import is_crsp_column
from hyperlens.panel.layouts.date_column import (
    date_columns,
    first_named_column,
    join_date,
    with_other_parts,
)
from hyperlens.panel.layouts.dating import refuse_intraday
from hyperlens.panel.layouts.finder import SERIES_DATES
from hyperlens.panel.layouts.gkx import PAPER_LAGS
from hyperlens.panel.layouts.presets import LAYOUTS, Layout, choose_layout, matches_signature
from hyperlens.panel.layouts.units import PERCENT_THRESHOLD
from hyperlens.panel.layouts.wide import one_security_error
from hyperlens.panel.read.codes import CRSP_CODES, NINES, is_any_of
from hyperlens.panel.read.dates import is_date_like, is_year
from hyperlens.panel.read.source import Source
from hyperlens.spec.roles import OPTIONAL_ROLES
from hyperlens.spec.schema import Timing

_GKX_NAMES_NEEDED = 20
_TICKERS_SAMPLED = 50
_OF_DATASTREAM = re.compile(r"(- TOT RETURN IND|\((RI|P|P#T)\))$")  # How it ends a series' name.


@dataclass(frozen=True)
class Guess:
    """The study keys that seem to read a data file."""

    keys: dict[str, Any]  # Of the study file's data section.
    layout: Layout
    date: tuple[str, ...]  # Its column, or those of its parts.
    returns: str | None  # The column that they come from, or "" in a wide file.
    left_out: dict[str, str] = field(default_factory=dict)  # Columns to exclude, and why.

    @property
    def timing(self) -> Timing:
        """The timing that is given or known; else by the return's name, or the safe one."""
        by_name: Timing = (
            "lead" if columns.names_the_future(self.returns or "") else "contemporaneous"
        )
        return self.keys.get("timing") or self.layout.timing or by_name


def guess(source: Source, given: Mapping[str, Any], *, wants_returns: bool = True) -> Guess:
    """Guess a file's layout, the roles of its columns and the unit of its returns.

    The `given` keys stand as they are.
    """
    if source.sample.is_empty():
        raise InputError(f"{source.name}: there are no rows of data below the header.")
    layout = (
        choose_layout(given["preset"], source) if "preset" in given else _recognise(source, given)
    )
    parts = _find_date(source, given, layout)
    source, date = join_date(source, parts)
    keys: dict[str, Any] = {"date": list(parts) if len(parts) > 1 else date}
    firm = given.get("id") or layout.roles.get("id") or columns.find_id(source, date)
    if firm is None:
        refuse_intraday(source, date)
    if (layout.preset or "").startswith("wide") or (firm is None and "return" not in given):
        keys = {} if parts[0] == source.columns[0] and len(parts) == 1 else keys
        keys = _guess_wide(source, date, given) | keys | dict(given)
        return Guess(keys, choose_layout(keys["preset"], source), parts, "")
    if firm is None:
        raise _no_id_error(source)
    keys = {"id": firm} | keys
    taken = {
        date,
        *(source.find(name) for name in (firm, *(given.get(m, "") for m in OPTIONAL_ROLES))),
    }
    returns = source.find(given.get("return", layout.roles.get("return", "")))
    if returns is None and layout.preset in (None, "gkx"):
        others = {c for c in source.columns if layout.preset and c.lower() in PAPER_LAGS}
        others |= {column for column in taken if column}
        # Beside a file of returns, a name such as ret_12_1 is a feature's.
        returns = (
            columns.find_return(source, others)
            if wants_returns
            else columns.named_like(source, "return", others, patterns=2)
        )
    if returns is None and wants_returns and (returns := _change_beside_quotes(source, layout)):
        layout = choose_layout("long-prices", source)
    if returns is not None:
        keys["return"] = returns
        if _is_percent(_known_numbers(source, returns)):
            keys["return_unit"] = "percent"
    elif wants_returns and layout.preset in (None, "long-prices"):
        returns = columns.named_like(source, "adjusted_price", [date])
        returns = returns or given.get("price") or columns.named_like(source, "price", [date])
        layout = choose_layout("long-prices", source) if returns else layout
    if layout.roles:  # The preset knows its own columns.
        keys = {k: v for k, v in keys.items() if source.find(layout.roles.get(k, "")) != v}
    else:
        keys |= _measures(source, {date, firm, keys.get("return", "")}, given, layout)
    if "country" not in given and (found := countries_in(source)):
        keys["country"] = found[0]
    keys = ({"preset": layout.preset} if layout.preset else {}) | keys | dict(given)
    used = {
        date,
        *(source.find(c) for c in (*keys.values(), *layout.roles.values()) if isinstance(c, str)),
    }
    is_lagged = keys.get("timing", layout.timing) == "lagged"
    reasons = {
        c: _why_no_feature(source, c, layout, is_lagged=is_lagged)
        for c in source.columns
        if c not in used
    }
    return Guess(keys, layout, parts, returns, {c: why for c, why in reasons.items() if why})


def _change_beside_quotes(source: Source, layout: Layout) -> str | None:
    """A vendor's own percentage change, which allows for splits where its quoted price does not."""
    if layout.preset not in (None, "long-prices") or columns.named_like(source, "adjusted_price"):
        return None
    return columns.named_like(source, "price") and columns.named_like(source, "change")


def _recognise(source: Source, given: Mapping[str, Any]) -> Layout:
    layouts = (layout for layout in LAYOUTS if given.get("timing") in (None, layout.timing))
    return next((layout for layout in layouts if _is_recognised(layout, source)), Layout())


def _is_recognised(layout: Layout, source: Source) -> bool:
    """Whether the file can safely be taken for this layout.

    A file that a user merged may share a few names with a layout, and not its timing.
    """
    if layout.preset == "gkx" and source.find("permno") and not matches_signature(layout, source):
        return sum(column.lower() in PAPER_LAGS for column in source.columns) >= _GKX_NAMES_NEEDED
    if not layout.signature or not matches_signature(layout, source):
        return False
    if layout.signature[1:] == ("date", "RET"):
        named = [column for column in source.columns if not columns.is_unnamed(column)]
        marks = ("DLRET", "SHROUT", "SHRCD", "EXCHCD", "PRC")
        return any(map(source.find, marks)) or all(map(is_crsp_column, named))
    return layout.preset != "openap" or columns.named_like(source, "return", patterns=2) is None


def _find_date(source: Source, given: Mapping[str, Any], layout: Layout) -> tuple[str, ...]:
    if "date" in given:
        names = [given["date"]] if isinstance(given["date"], str) else given["date"]
        parts = tuple(source.find(name) or name for name in names)
        return with_other_parts(source, parts[0]) if len(parts) == 1 else parts
    if 2 * sum(map(is_date_like, source.columns)) > len(source.columns):
        raise InputError(f"{source.name}: its columns are dates. Transpose it: dates go in rows.")
    if _counts_years(years := list(filter(is_year, source.columns)), len(source.columns)):
        raise InputError(
            f"{source.name}: its years run across the top ({years[0]} to {years[-1]}), so it has "
            "one value a year. A study needs monthly returns. Export monthly data, with the dates "
            "in rows."
        )
    usual = filter(None, (layout.roles.get("date"), "month", *SERIES_DATES, "eom"))
    if found := date_columns(source, list(usual)):
        return max(found, key=lambda parts: columns.is_named_like(parts[0], "date"))
    if columns.named_like(source, "id", patterns=2):
        raise InputError(
            f"{source.name}: none of {listed(source.columns)} looks like a date. "
            "Name it with --date."
        )
    return (first_named_column(source),)


def _counts_years(names: list[str], width: int) -> bool:
    """Tickers of four digits, as in Tokyo, do not count up one by one."""
    steps = {abs(float(name) - float(later)) for name, later in itertools.pairwise(names)}
    return len(names) >= max(3, width / 2) and steps == {1}


def _no_id_error(source: Source) -> InputError:
    return InputError(
        f"{source.name}: none of {listed(source.columns)} looks like a firm's id. "
        "Name it with --id."
    )


def _measures(
    source: Source, taken: set[str], given: Mapping[str, Any], layout: Layout
) -> dict[str, Any]:
    roles = (
        OPTIONAL_ROLES if layout.preset is None else ("industry",)
    )  # `long-prices` finds the rest.
    keys: dict[str, Any] = {r: c for r in roles if (c := columns.named_like(source, r, taken))}
    industry = given.get("industry", keys.get("industry", ""))
    if re.fullmatch(r"(?i)sic(2|cd)?", industry):
        keys["sic_digits"] = 2 if industry.endswith("2") else 4
    return keys


def _why_no_feature(source: Source, column: str, layout: Layout, *, is_lagged: bool) -> str | None:
    if columns.is_unnamed(column) or (layout.is_feature and not layout.is_feature(column)):
        return None  # It is none by default.
    if layout.preset in ("jkp", "openap") or column.lower() in PAPER_LAGS:
        return None
    if columns.is_other_id(column):
        return "an id or a date"
    if columns.names_the_future(column):
        return "named like the future"
    if is_lagged and re.fullmatch(
        r"(?i)(ex(cess)?_?|x)?ret(urn)?s?(x|_?(exc(ess)?|adj|rf))?|rf", column
    ):
        return "named like the same month's return"
    if layout.preset == "gkx" and columns.is_named_like(column, "size", "price"):
        return "not GKX's, and perhaps of the same month"
    if column == source.columns[0] and columns.holds_row_numbers(source, column):
        return "row numbers"
    return "dates" if len(source.columns) < 200 and columns.holds_dates(source, column) else None


def _known_numbers(source: Source, column: str) -> pl.Series:
    numbers = columns.sample_numbers(source, column)
    return numbers.filter(~is_any_of(numbers, [*NINES, *CRSP_CODES]))


def _is_percent(returns: pl.Series) -> bool:
    return (returns.abs().filter(returns != 0).quantile(0.5) or 0) > PERCENT_THRESHOLD


def _guess_wide(source: Source, date: str, given: Mapping[str, Any]) -> dict[str, Any]:
    tickers = [c for c in source.columns if c != date and not columns.is_unnamed(c)]
    if (
        columns.sample_texts(source, date).drop_nulls().is_duplicated().sum()
        > len(source.sample) / 2
    ):
        raise _no_id_error(source)
    if (
        "preset" not in given
        and len(tickers) < 20
        and columns.named_like(source, "return", patterns=2)
    ):
        raise one_security_error(source, tickers)
    sampled = (_known_numbers(source, c) for c in tickers[:: 1 + len(tickers) // _TICKERS_SAMPLED])
    values = [numbers for numbers in sampled if len(numbers)]
    has_losses = 3 * sum(bool((numbers < 0).any()) for numbers in values) > len(values)
    keys = {"preset": given.get("preset", "wide-returns" if has_losses else "wide-prices")}
    if keys["preset"] == "wide-returns" and values and _is_percent(pl.concat(values)):
        keys["return_unit"] = "percent"
    if 2 * sum(bool(_OF_DATASTREAM.search(ticker)) for ticker in tickers) > len(tickers):
        keys["as_of"] = "date"
    return keys
