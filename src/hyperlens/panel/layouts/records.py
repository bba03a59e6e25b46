"""A file of firm-months with every cell typed and checked, still on the file's own timing."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from hyperlens.common.arrays import Array
from hyperlens.common.errors import log
from hyperlens.common.text import listed
from hyperlens.panel.layouts.columns import named_like
from hyperlens.panel.layouts.crsp import (
    CIZ_DELISTING_ROLES,
    is_nyse,
    settle_ciz_delistings,
    settle_delistings,
)
from hyperlens.panel.layouts.daily import days_to_months
from hyperlens.panel.layouts.dating import is_weekly, refuse_intraday, settle_dates
from hyperlens.panel.layouts.features import choose_features
from hyperlens.panel.layouts.finder import ColumnFinder
from hyperlens.panel.layouts.frequency import (
    is_daily,
    partial_months,
    refuse_repeated_months,
    returns_from_prices,
)
from hyperlens.panel.layouts.jumps import report_jumps
from hyperlens.panel.layouts.long import read_long
from hyperlens.panel.layouts.padding import PADDED, settle_padding
from hyperlens.panel.layouts.presets import Layout, choose_layout
from hyperlens.panel.layouts.roles import assign_roles
from hyperlens.panel.layouts.units import check_prices, check_returns
from hyperlens.panel.layouts.wide import read_wide
from hyperlens.panel.notices import note_mended, warn
from hyperlens.panel.read.source import HEAD_ROWS, ROW, Source
from hyperlens.spec.roles import MEASURE_ROLES
from hyperlens.spec.schema import Data, FirmFile, Timing

_FEATURE = "\0feature "  # Before a feature's name, while it stands beside the roles.


@dataclass(frozen=True)
class Records:
    """One file's firm-months: their role columns, their features and the file's layout."""

    name: str
    layout: Layout
    timing: Timing | None
    rows: pl.DataFrame  # A column per role, with `month` and `record`. Returns are decimal.
    features: dict[str, Array]  # Indexed by `record`; NaN where missing.
    rows_read: int
    industry_name: str = "industry"
    roles: dict[str, str] = field(default_factory=dict)  # Each one's column in the file.
    dropped: dict[str, int] = field(default_factory=dict)  # Rows, by the reason.
    rows_added: int = 0  # Between quarterly or annual reports.

    @property
    def measure_columns(self) -> dict[str, str]:
        """The columns of the size, volume and price."""
        return {role: self.roles[role] for role in MEASURE_ROLES if role in self.roles}


def read_records(
    finder: ColumnFinder,
    file: FirmFile,
    data: Data,
    cost_columns: Sequence[str] = (),
    *,
    coming: bool = False,
) -> Records:
    """Read, type and check a file of firms by month or by day.

    It is the main file if `file` is `data` itself, and otherwise the file of returns. With
    `coming`, an unfinished month whose features were known before it loses only its returns.
    Those of the `cost_columns` that the file has are read too.
    """
    layout = choose_layout(file.preset, finder.source).as_in_release(file.preset_release)
    timing = _timing(finder, file, layout)
    holds_returns = file is not data or data.returns is None
    if holds_returns and data.delisting == "shumway" and "delisting" not in layout.roles:
        message = "it is for CRSP's files, with `preset: crsp`. Remove this key."
        raise finder.document.error(("data", "delisting"), message)
    if file.preset in ("wide-prices", "wide-returns"):
        read, name = read_wide(finder, file, data), finder.source.name
        rows = settle_padding(read, name, file, from_prices=file.preset == "wide-prices")
        padded = {PADDED: len(read) - len(rows)}
        return Records(
            name, layout, timing, rows.with_row_index("record"), {}, len(read), dropped=padded
        )
    finder, date = finder.dated(file, *filter(None, (layout.roles.get("date"), "month", "date")))
    roles = assign_roles(finder, date, file, layout, data, cost_columns)
    columns = choose_features(finder, roles, layout, data) if file is data else {}
    rows, features = read_long(finder, file, data, layout, roles, columns)
    rows = settle_dates(rows, finder.source.name, file)
    daily, from_prices = is_daily(rows), "adjusted_price" in rows
    if from_prices:
        _check_long_prices(rows, file, finder, roles, data)
    elif holds_returns and data.simulate is None:
        check_returns(rows, file, finder, daily=daily)
    if holds_returns and "delisting" in layout.roles:
        shumway = data.delisting == "shumway"
        settle = settle_ciz_delistings if "delisting_flag" in layout.roles else settle_delistings
        rows = settle(rows, finder.source.name, shumway=shumway, document=finder.document)
    elif "delisting_flag" in layout.roles:
        rows = rows.drop(CIZ_DELISTING_ROLES, strict=False)
    rows = layout.tidy(rows)
    _note_changes_of_preset(finder.source, layout, rows, data)
    if daily:
        # Markets close at different times, so several times on a day prove nothing by themselves.
        if rows["id", "date"].head(HEAD_ROWS).is_duplicated().any():
            refuse_intraday(finder.source, date)
        rows, features = _daily_to_monthly(rows, features, finder, layout, timing, data)
    rows, dropped = rows.rechunk().with_row_index("record"), {}
    wants_size = data.features is None or "size" in data.features
    if file is data and layout.lacks_characteristics and wants_size and "size" in rows:
        features = {"size": rows["size"].to_numpy()} | features
    rows_read = len(rows)
    if not daily and holds_returns and timing != "lead" and data.simulate is None:
        # Rows that await their returns say nothing of how far those have come.
        earned = rows.drop_nulls("return") if "return" in rows and rows["return"].count() else rows
        unfinished = pl.col("month").is_in(partial_months(earned["date"], finder.source.name, data))
        if coming and timing == "lagged":
            rows = rows.with_columns(pl.when(~unfinished).then("return"))
        else:
            rows = rows.filter(~unfinished)
        dropped["its month is unfinished"] = rows_read - len(rows)
    rows, count = rows.drop("date", strict=False), len(rows)
    if layout.allows_repeats:
        rows = _without_repeats(rows)
    dropped["a repeat of the same firm-month"] = count - len(rows)
    refuse_repeated_months(rows, finder.source)
    if from_prices:
        rows = returns_from_prices(rows)
    if holds_returns and data.simulate is None:
        count = len(rows)
        rows = settle_padding(rows, finder.source.name, file, from_prices=from_prices)
        dropped[PADDED] = count - len(rows)
    industry = data.industry or layout.roles.get("industry", "industry")
    name = finder.source.name
    return Records(
        name, layout, timing, rows.drop(ROW), features, rows_read, industry, roles, dropped
    )


def _note_changes_of_preset(source: Source, layout: Layout, rows: pl.DataFrame, data: Data) -> None:
    is_found = "exchange" in layout.newer_roles and "exchange" in rows and data.exchange is None
    if is_found and rows.select(is_nyse(pl.col("exchange")).any()).item():
        note_mended(f"{source.name}: NYSE breakpoints are taken from {layout.roles['exchange']}.")
    former = [column for column in source.columns if column.lower() in layout.former_features]
    if data.features is None and (former := [c for c in former if c not in data.exclude]):
        note_mended(f"{source.name}: these are no longer features: {listed(former)}.")


def _check_long_prices(
    rows: pl.DataFrame, file: FirmFile, finder: ColumnFinder, roles: dict[str, str], data: Data
) -> None:
    source, adjusted, quoted = finder.source, roles["adjusted_price"], roles.get("price")
    if not (rows["adjusted_price"] != 0).any():
        other = (
            f"{quoted!r}, the quoted price" if quoted not in (None, adjusted) else "another column"
        )
        raise finder.document.error(
            (*finder.section, "adjusted_price"),
            f"{adjusted!r} of {source.name} is zero or empty throughout. Download it again, or "
            f"name {other} here. Splits and dividends then count as losses, unless it is adjusted.",
        )
    check_prices(rows, file, finder, "Leave it empty.")
    is_quoted = file.adjusted_price is None and adjusted == quoted
    if is_quoted and (
        own := named_like(source, "change") or named_like(source, "return", patterns=2)
    ):
        warn(
            "splits",
            f"{source.name}: the returns are made from {quoted!r}, though {own!r} seems to hold "
            f"the vendor's own, which allow for splits and dividends. Set return: {own}.",
        )
    if file.check_returns:
        report_jumps(rows, source.name, data, quoted if is_quoted else None)


def _timing(finder: ColumnFinder, file: FirmFile, layout: Layout) -> Timing | None:
    if layout.timing is not None and file.timing not in (None, layout.timing):
        raise finder.document.error(
            (*finder.section, "timing"),
            f"preset {file.preset} is {layout.timing}, not {file.timing}. "
            "Remove this key, or the preset.",
        )
    return file.timing or layout.timing


def _without_repeats(rows: pl.DataFrame) -> pl.DataFrame:
    compared = set(rows.columns) - {"record", "exchange", ROW}
    return rows.unique(compared, keep="first", maintain_order=True)


def _daily_to_monthly(
    rows: pl.DataFrame,
    features: dict[str, Array],
    finder: ColumnFinder,
    layout: Layout,
    timing: Timing | None,
    data: Data,
) -> tuple[pl.DataFrame, dict[str, Array]]:
    source = finder.source
    if timing == "lead" and "return" in rows:
        raise finder.document.error(
            (*finder.section, "timing"),
            f"{source.name} has several dates a month, so its returns must be those of their own "
            "day. Use that column with timing: contemporaneous, or keep one row per firm-month.",
        )
    rows = rows.with_columns(
        pl.Series(_FEATURE + name, values, nan_to_null=True) for name, values in features.items()
    )
    if layout.allows_repeats:
        rows = _without_repeats(rows)
    months = days_to_months(rows, rows["date"], source, data, lagged=timing == "lagged")
    step = "weekly" if is_weekly(rows["date"]) else "daily"
    log.info(f"{source.name}: {len(rows):,} {step} rows make {len(months):,} firm-months.")
    return months, {name: months.drop_in_place(_FEATURE + name).to_numpy() for name in features}
