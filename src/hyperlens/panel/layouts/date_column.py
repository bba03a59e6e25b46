"""Find a table's dates: in a column of their own, or spread over a year's and a month's."""

import calendar
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from hyperlens.panel.layouts.columns import (
    holds_dates,
    holds_row_numbers,
    named_like,
    sample_numbers,
    sample_texts,
)
from hyperlens.panel.read.source import ROW, Source, as_text, unnamed

_MOST_SEARCHED = 200
_MONTHS_OF_A_YEAR = (
    r"(?i)^((0?[1-9]|1[0-2])(\.0+)?|(" + "|".join(calendar.month_abbr[1:]) + r")[a-z]*)$"
)


def date_columns(source: Source, usual_names: Sequence[str]) -> list[tuple[str, ...]]:
    """The likeliest dates, each as one column or as its parts. Several are equally likely."""
    usual = [column for name in usual_names if (column := source.find(name))]
    if whole := [column for column in usual if not _holds_months_of_a_year(source, column)]:
        return [(whole[0],)]
    if by_content := [c for c in source.columns[:_MOST_SEARCHED] if holds_dates(source, c)]:
        return [(column,) for column in by_content]
    year = named_like(source, "year")
    if year and (part := named_like(source, "month") or named_like(source, "quarter")):
        return [with_other_parts(source, part)]
    return [(column,)] if (column := named_like(source, "date") or year) else []


def with_other_parts(source: Source, column: str) -> tuple[str, ...]:
    """The column; if it counts the months of a year, also the year's, and the day's if any."""
    year, day = (named_like(source, part) for part in ("year", "day"))
    if year in (None, column) or not _holds_months_of_a_year(source, column):
        return (column,)
    is_day = day and sample_numbers(source, day).is_in([float(n) for n in range(1, 32)]).all()
    return tuple(filter(None, (year, column, day if is_day else None)))


def first_named_column(source: Source) -> str:
    """The first column that is no count of rows, nor what is left of one in pandas' index."""
    columns = (
        c for c in source.columns if not c.startswith("__index_level_") or holds_dates(source, c)
    )
    return next((c for c in columns if not holds_row_numbers(source, c)), source.columns[0])


def _holds_months_of_a_year(source: Source, column: str) -> bool:
    texts = sample_texts(source, column).drop_nulls()
    return len(texts) > 0 and texts.str.contains(_MONTHS_OF_A_YEAR).sum() >= 0.8 * len(texts)


def join_date(source: Source, parts: Sequence[str]) -> tuple[Source, str]:
    """The table with one column in place of the year, the month or quarter, and perhaps the day."""
    if len(parts) == 1:
        return source, parts[0]
    name = ", ".join(parts)
    separator = "Q" if named_like(source, "quarter") == parts[1] else "-"

    def batches(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        others = [column for column in columns if column != name]
        for batch in source.batches([*parts, *others]):
            texts = pl.DataFrame(
                {str(at): as_text(unnamed(batch[p])) for at, p in enumerate(parts)}
            )
            digits = pl.all().str.strip_chars().str.replace(r"\.0+$|^[Qq]", "").replace("", None)
            date = texts.select(pl.concat_str(digits, separator=separator).alias(name))
            yield batch.hstack(date)[[ROW, *columns]]

    columns = (name, *(column for column in source.columns if column not in parts))
    return replace(source, columns=columns, batches=batches), name
