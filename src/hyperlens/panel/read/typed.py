"""A source's cells as labels, numbers and dates, with every fault traced to its row."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.panel.read.dates import DateError, is_date_like, is_day_count, parse_dates
from hyperlens.panel.read.missing import MissingValues
from hyperlens.panel.read.numbers import find_decimal, parse_numbers, plain_numbers
from hyperlens.panel.read.source import ROW, Source, as_text, check_row_limit, unnamed
from hyperlens.spec.schema import File

_DECIMAL_SAMPLE_CELLS = 200_000
_MAX_FOOTER_ROWS = 20
_UNDEFINED = r"(?i)^\s*(#(DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!)|-?1\.#(INF|IND|QNAN)0*|[-+]?∞)\s*$"
_FOOTER_START = re.compile(r"(?i)#|\W*(total|sum|mean|average|count|end|source|note)")


@dataclass
class TypedReader:
    """Reads columns as numbers unless they are `labels`, and remembers cells that were not."""

    source: Source
    options: File
    date: str
    labels: Sequence[str] = ()  # The first, if any, is the id.
    returns: Collection[str] = ()
    in_percent: bool = False  # Of the returns, as the next is.
    letters_are_missing: bool = False
    _decimal: str | None = None
    _has_typed_dates: bool = False
    _first_bad: dict[str, tuple[int, str]] = field(default_factory=dict)
    _bad_counts: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.missing = MissingValues(self.source, self.options)

    @property
    def decimal(self) -> str:
        """The decimal mark, as far as the rows that were read have shown it."""
        return self._decimal or "."

    def read(
        self,
        columns: Sequence[str],
        compact: Callable[[pl.DataFrame], pl.DataFrame] = lambda batch: batch,
    ) -> pl.DataFrame:
        """A table of these columns, the parsed date and ROW, without blank rows and footers.

        `compact` may make each batch smaller once it is typed. It must keep the date, id and ROW.
        """
        self._decimal, batches, rows = self.options.decimal, [], 0
        for batch in _read_ahead(self.source.batches(list(dict.fromkeys([self.date, *columns])))):
            batches.append(compact(self._convert(self._without_repeated_headers(batch))))
            check_row_limit(self.source.name, rows := rows + len(batch))
        table = (
            self._without_footer(pl.concat(batches, how="vertical_relaxed", rechunk=False))
            if rows
            else pl.DataFrame()
        )
        if table.is_empty():
            raise InputError(f"{self.source.name}: there are no rows of data below the header.")
        for role, column in zip(("date", "id"), (self.date, *self.labels), strict=False):
            for index in unnamed(table[column]).is_null().arg_true().head(1):
                message = f"the {role} is empty. Fill it in, or remove the row."
                raise self.source.error(table[ROW][index], column, message)
        return table.with_columns(self._parse_date_column(table).alias(self.date))

    def is_numeric(self, column: pl.Series) -> bool:
        """Whether the column has numbers, and at least as many as cells that failed to parse."""
        return len(column) - column.null_count() >= max(1, self._bad_counts[column.name])

    def check(self, cells: pl.Series, rows: pl.Series) -> pl.Series:
        """The column's values, unless a cell is not a number or is too large for a model.

        An infinite or undefined value is refused in a return, and is missing elsewhere. `rows` is
        the table's ROW.
        """
        column, values = cells.name, unnamed(cells)
        row, text = self._first_bad.get(column, (None, ""))
        if row is not None and not values.count():
            raise self.source.error(
                row,
                column,
                f"it holds labels such as {text[:60]!r}, where numbers are needed. Name another "
                "column, or leave this one out. Labels can serve as data.industry or data.country.",
            )
        if row is not None and row <= rows[-1]:
            raise self.source.error(
                row,
                column,
                f"{text[:60]!r} is not a number (the decimal mark is {self.decimal!r}). "
                "Mend it or leave it empty; a column of text belongs under data.exclude.",
            )
        if not (values.abs() > 3e38).any():
            return values
        if column not in self.returns:
            values = self.missing.blank(
                column, values, values.is_infinite(), "infinite or undefined"
            )
        for index in (values.abs() > 3e38).arg_true().head(1):
            raise self.source.error(
                rows[index],
                column,
                f"{values[index]} is infinite, or too large for a model. Leave such cells empty.",
            )
        return values

    def _without_repeated_headers(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Files that were joined end to end have their header again at each seam."""
        dates = unnamed(batch[self.date])
        if dates.dtype != pl.String or not (is_header := dates.eq_missing(self.date)).any():
            return batch
        log.warning(
            "%s: skipped the header again.", self.source.place(*batch[ROW].filter(is_header))
        )
        return batch.filter(~is_header)

    def _convert(self, batch: pl.DataFrame) -> pl.DataFrame:
        columns, text_columns = [c for c in batch if c.name != ROW], {self.date, *self.labels}
        self._has_typed_dates = batch[self.date].dtype.is_temporal()
        texts = [c for c in columns if c.name not in text_columns and c.dtype == pl.String]
        self._detect_decimal_mark(texts)
        plain = plain_numbers(texts) if self._decimal != "," else {}

        def convert(name: str, cells: pl.Series) -> pl.Series:
            if name in text_columns:
                return _as_labels(cells, self._decimal)
            return plain[name] if name in plain else self._as_numbers(name, cells, batch[ROW])

        typed = pl.DataFrame({c.name: convert(c.name, unnamed(c)) for c in columns})
        typed = typed.with_columns(batch[ROW])
        if not typed[self.date].null_count():
            return typed
        return typed.filter(pl.any_horizontal(pl.nth(range(len(columns))).is_not_null()))

    def _detect_decimal_mark(self, texts: list[pl.Series]) -> None:
        if self._decimal is None and texts:
            sample = pl.concat(unnamed(t).head(_DECIMAL_SAMPLE_CELLS // len(texts)) for t in texts)
            try:
                self._decimal = find_decimal(sample, self.source.delimiter)
            except ValueError as cell:
                raise InputError(
                    f"{self.source.name}: {str(cell)!r} may have a decimal mark or a thousands "
                    "separator, and no other number settles it. Set data.decimal to '.' or ','."
                ) from None

    def _as_numbers(self, name: str, column: pl.Series, rows: pl.Series) -> pl.Series:
        if column.dtype == pl.Float32:
            return column.fill_nan(None)
        if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
            return column.cast(pl.Float64).fill_nan(None)
        text, is_return = as_text(column), name in self.returns
        if is_return and self.letters_are_missing:
            text = text.str.replace(r"^\s*\.?[A-Za-z]\s*$", "")
        parsed = parse_numbers(text, self.decimal, in_percent=is_return and self.in_percent)
        numbers, bad = parsed["number"], parsed["bad"].arg_true()
        if len(bad) and not is_return:
            is_undefined = text[bad].str.contains(_UNDEFINED)
            numbers, bad = (
                numbers.scatter(bad.filter(is_undefined), math.inf),
                bad.filter(~is_undefined),
            )
        if len(bad):
            self._first_bad.setdefault(name, (rows[bad[0]], text[bad[0]]))
            self._bad_counts[name] += len(bad)
        return numbers

    def _without_footer(self, table: pl.DataFrame) -> pl.DataFrame:
        """Drop closing rows whose date is blank or words, such as a total or the data's source."""
        for _ in range(min(_MAX_FOOTER_ROWS, len(table) - 1)):
            date = table[self.date][-1]
            firm = table[self.labels[0]][-1] if self.labels else None
            words = date or firm or "a row with no date"
            is_note = (date is None and firm is None) or " " in words or _FOOTER_START.match(words)
            if not is_note or (date is not None and _is_date(date, self.options.date_format)):
                break
            log.warning("%s: skipped the footer %r.", self.source.place(table[ROW][-1]), words[:60])
            table = table.head(-1)
        return table

    def _parse_date_column(self, table: pl.DataFrame) -> pl.Series:
        column = unnamed(table[self.date])
        texts = column.unique(maintain_order=True).to_list()
        date_format = None if self._has_typed_dates else self.options.date_format
        if date_format is None and self.source.has_r_dates and is_day_count(texts):
            log.warning(
                "%s: dates are read as days since 1970, as R writes them. The key `date_format` "
                "names another start.",
                self.source.name,
            )
            date_format = "r"
        try:
            dates = parse_dates(texts, date_format, self.options.time_zone)
        except DateError as error:
            row = table[ROW].filter(column == error.text)[0]
            raise self.source.error(row, self.date, str(error)) from None
        # Chunk by chunk, since compact labels become text on the way.
        chunks = (c.replace_strict(texts, dates, return_dtype=pl.Date) for c in column.get_chunks())
        return pl.concat(chunks, rechunk=False)


def _read_ahead(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The batches, each read by another thread while the one before is converted."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = thread.submit(next, batches, None)
            yield batch


def _is_date(text: str, date_format: str | None) -> bool:
    """Whether the text is a date, or seems meant as one."""
    if is_date_like(text) or (text[0].isdigit() and not re.search(r"[^\W\d]{4}", text)):
        return True
    try:
        return date_format is not None and bool(datetime.strptime(text, date_format))
    except (ValueError, re.error):
        return False


def month_of(dates: pl.Expr) -> pl.Expr:
    """Each date's month, counted from January of year 0, as the column `month`."""
    return (dates.dt.year().cast(pl.Int64) * 12 + dates.dt.month() - 1).alias("month")


def _as_labels(column: pl.Series, decimal: str | None) -> pl.Series:
    """The column as trimmed text.

    A code that was formatted as a number, 10001.0 or 10,001, is just its digits.
    """
    column = column.alias("text")
    if column.dtype.is_float():
        column = column.fill_nan(None)
    separators = r"[.'\s]" if decimal == "," else r"[,'\s]"
    text = pl.col("text").str.strip_chars()
    has_separators = text.str.contains(rf"^[1-9]\d{{0,2}}({separators}\d{{3}})+$")
    digits = pl.when(has_separators).then(text.str.replace_all(separators, ""))
    label = digits.when(text != "").then(text.str.replace(r"^(\d+)\.0+$", "$1"))
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Null, pl.Categorical, pl.Enum):
        column = as_text(column)
    distinct = column.drop_nulls().unique()  # Far fewer than the rows.
    labels = as_text(distinct).to_frame().select(label).to_series()
    return column.replace_strict(distinct, labels, default=None, return_dtype=pl.String)
