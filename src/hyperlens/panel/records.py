"""A source's rows with every cell typed and checked, still on the source's own timing."""

import re
from collections import Counter
from dataclasses import dataclass, field

import polars as pl

from hyperlens.errors import InputError, listed, log
from hyperlens.months import format_month, parse_month
from hyperlens.panel.read.dates import DateError, parse_dates
from hyperlens.panel.read.numbers import find_decimal, is_missing, parse_numbers
from hyperlens.panel.read.source import ROW, Source
from hyperlens.panel.roles import Roles
from hyperlens.spec.schema import Data

_LABEL_ROLES = ("id", "date", "industry")
_DECIMAL_SAMPLE_CELLS = 200_000
_MAX_FOOTER = 20


@dataclass(frozen=True)
class Records:
    rows: pl.DataFrame  # id, month, return; any of industry, size, volume, oracle; ROW.
    features: dict[str, pl.Series]


def read_records(source: Source, roles: Roles, data: Data) -> Records:
    labels = [roles.columns[role] for role in _LABEL_ROLES if role in roles.columns]
    wanted = list(dict.fromkeys([*roles.columns.values(), *roles.features.values()]))
    in_percent = roles.columns["return"] if data.return_unit == "percent" else None
    typist = _Typist(source, labels, data.decimal, in_percent)
    batches = [typist.convert(batch) for batch in source.batches(wanted)]
    table = _without_footer(pl.concat(batches), roles, source) if batches else pl.DataFrame()
    if table.is_empty():
        raise InputError(f"{source.name}: there are no rows of data. It needs one per firm-month.")
    features = _usable_features(table, roles, typist)
    for column in dict.fromkeys([*roles.columns.values(), *features.values()]):
        if column not in labels:
            typist.check(table, column)
    rows = table.select(ROW).with_columns(
        table[column].alias(role) for role, column in roles.columns.items()
    )
    for role in ("id", "date"):
        blank = rows.filter(pl.col(role).is_null())
        if len(blank):
            raise source.error(
                blank[ROW][0],
                roles.columns[role],
                f"the {role} is empty. Fill it in, or remove the row.",
            )
    rows = rows.with_columns(month=_months(rows, source, roles.columns["date"], data)).drop("date")
    _refuse_duplicates(rows, source)
    return Records(rows, {name: table[column] for name, column in features.items()})


@dataclass
class _Typist:
    """Converts batches, and remembers the cells that were not numbers."""

    source: Source
    labels: list[str]
    decimal: str | None
    in_percent: str | None
    first_bad: dict[str, tuple[int, str]] = field(default_factory=dict)
    bad: Counter[str] = field(default_factory=Counter)

    def convert(self, batch: pl.DataFrame) -> pl.DataFrame:
        columns = [column for column in batch if column.name != ROW]
        self._settle_decimal([c for c in columns if c.name not in self.labels])
        typed = pl.DataFrame(
            _label(column) if column.name in self.labels else self._number(column, batch[ROW])
            for column in columns
        )
        blank = typed.select(pl.all_horizontal(pl.all().is_null())).to_series()
        return typed.with_columns(batch[ROW]).filter(~blank)

    def check(self, table: pl.DataFrame, column: str) -> None:
        row, text = self.first_bad.get(column, (None, ""))
        if row is not None and row <= table[ROW][-1]:
            raise self.source.error(
                row,
                column,
                f"{text[:60]!r} is not a number (with {self.decimal or '.'!r} as the decimal mark)."
                " Mend it or leave it empty; keep a column of text out of data.features.",
            )
        values = table[column]
        for index in (values.abs() > 3e38).arg_true().head(1):
            raise self.source.error(
                table[ROW][index],
                column,
                f"{values[index]} is infinite, or too large for a model. Leave such cells empty.",
            )

    def _settle_decimal(self, columns: list[pl.Series]) -> None:
        texts = [column for column in columns if column.dtype == pl.String]
        if self.decimal is None and texts:
            sample = pl.concat(text.head(_DECIMAL_SAMPLE_CELLS // len(texts)) for text in texts)
            try:
                self.decimal = find_decimal(sample, self.source.delimiter)
            except ValueError as cell:
                raise InputError(
                    f"{self.source.name}: {str(cell)!r} may have a decimal mark or a thousands "
                    "separator, and no other number settles it. Set data.decimal to '.' or ','."
                ) from None

    def _number(self, column: pl.Series, rows: pl.Series) -> pl.Series:
        if column.dtype == pl.Float32:
            return column.fill_nan(None)
        if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
            return column.cast(pl.Float64).fill_nan(None)
        text, name = _as_text(column), column.name
        parsed = parse_numbers(text, self.decimal or ".", in_percent=name == self.in_percent)
        bad = parsed["bad"].arg_true()
        if len(bad):
            self.first_bad.setdefault(name, (rows[bad[0]], text[bad[0]]))
            self.bad[name] += len(bad)
        return parsed["number"].alias(name)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
        return pl.repeat(f"a {column.dtype}", len(column), eager=True).alias(column.name)
    if column.dtype == pl.Datetime:
        column = column.dt.date()
    return column.cast(pl.String)


def _label(column: pl.Series) -> pl.Series:
    """Trimmed text. A code that was stored as a float, such as 10001.0, is the whole number."""
    if column.dtype.is_float():
        column = column.fill_nan(None)
    text = pl.col("text").str.strip_chars().str.replace(r"^(\d+)\.0$", "$1")
    label = pl.when(text != "").then(text).alias(column.name)
    return _as_text(column).to_frame("text").select(label).to_series()


def _without_footer(table: pl.DataFrame, roles: Roles, source: Source) -> pl.DataFrame:
    """Drop closing rows whose date is blank or words, such as a total or the data's source."""
    for _ in range(min(_MAX_FOOTER, len(table) - 1)):
        last = table.row(-1, named=True)
        date, firm = last[roles.columns["date"]], last[roles.columns["id"]]
        words = date if date is not None else firm
        if not re.search(r"[^\W\d]{4}|^\D+$", words or "none") or (
            date and firm and re.search(r"\d\d", date)
        ):
            break
        log.warning("%s, %s %d: skipped the footer %r.", source.name, source.unit, last[ROW], words)
        table = table.head(-1)
    return table


def _usable_features(table: pl.DataFrame, roles: Roles, typist: _Typist) -> dict[str, str]:
    if roles.features_named:
        return roles.features
    numeric = {c: c for c in roles.features if table[c].count() >= max(1, typist.bad[c])}
    if left_out := [column for column in roles.features if column not in numeric]:
        log.warning("Not numeric, so not used as features: %s.", listed(left_out))
    return numeric


def _months(rows: pl.DataFrame, source: Source, column: str, data: Data) -> pl.Series:
    texts = rows["date"].unique(maintain_order=True).to_list()
    try:
        months = [parse_month(date) for date in parse_dates(texts, data.date_format)]
    except DateError as error:
        row = rows.filter(pl.col("date") == error.text)[ROW][0]
        raise source.error(row, column, str(error)) from None
    return rows["date"].replace_strict(texts, months, return_dtype=pl.Int64)


def _refuse_duplicates(rows: pl.DataFrame, source: Source) -> None:
    repeats = rows.filter(pl.len().over("id", "month") > 1)
    if repeats.is_empty():
        return
    firm, month = repeats["id"][0], repeats["month"][0]
    places = repeats.filter(pl.col("id") == firm, pl.col("month") == month)[ROW]
    raise InputError(
        f"{source.name}, {source.unit}s {listed(places, 4)}: duplicate firm-month, {firm} in "
        f"{format_month(month)} ({len(repeats):,} rows are affected in all). "
        "Keep one row per firm and month."
    )


def without_missing_marks(labels: pl.Series) -> pl.Series:
    """For industries only: among ids, NA may well be a ticker."""
    text = pl.col("text")
    return labels.to_frame("text").select(pl.when(~is_missing(text)).then(text)).to_series()
