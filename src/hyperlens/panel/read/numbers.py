"""Numbers as people and spreadsheets spell them."""

import polars as pl

from hyperlens.panel.read.source import unnamed

MISSING_MARKERS = ["", ".", "-", "--", "–", "—", "na", "n/a", "n.a.", "nan", "null", "none"]
MISSING_MARKERS += ["<na>", "nat", "#n/a", "#na", "#n/a n/a", "#nv", "\\n"]

_THOUSANDS_SEPARATORS = {".": ",", ",": "."}


def is_missing(text: pl.Expr) -> pl.Expr:
    """Whether each cell is null or a marker for missing, such as NA."""
    return text.is_null() | text.str.strip_chars().str.to_lowercase().is_in(MISSING_MARKERS)


def _normalize(text: pl.Expr) -> pl.Expr:
    """Rewrite numbers in one spelling.

    It has no currency or percent signs, a plain leading minus, and ' between thousands.
    """
    return (
        text.str.replace_all("[$€£¥%]", "")
        .str.strip_chars()
        .str.replace(r"^\((.+)\)$", "-$1")
        .str.replace(r"^([\d.,]+)-$", "-$1")
        .str.replace(r"^[-−–]\s*", "-")
        .str.replace_all(r"[\s\u2019]", "'")
    )


def parse_numbers(text: pl.Series, decimal: str, *, in_percent: bool = False) -> pl.DataFrame:
    """Parse text as numbers with this decimal mark.

    Gives the columns `number`, and `bad` where the text is neither a number nor marked as missing.
    A percent sign divides by 100, unless the whole column is `in_percent` already.
    """
    if decimal == ".":
        floats = text.cast(pl.Float64, strict=False)
        if floats.null_count() == text.null_count():
            return pl.DataFrame({"number": floats.fill_nan(None)}).with_columns(bad=False)
        failed_rows = (floats.is_null() & text.is_not_null()).arg_true()
        parsed = _parse_formatted(text[failed_rows], decimal, in_percent)
        bad = pl.repeat(False, len(text), eager=True).scatter(failed_rows, parsed["bad"])
        number = floats.scatter(failed_rows, parsed["number"]).fill_nan(None)
        return pl.DataFrame({"number": number, "bad": bad})
    return _parse_formatted(text, decimal, in_percent)


def plain_numbers(texts: list[pl.Series]) -> dict[str, pl.Series]:
    """Those columns in which every cell is a plain number, parsed all at once."""
    floats = pl.DataFrame(texts).cast(pl.Float64, strict=False)
    # One query for all columns: each query costs as much as parsing thousands of cells.
    has_nan = floats.select(pl.all().is_nan().any()).row(0) if texts else ()
    return {
        text.name: unnamed(column).fill_nan(None) if is_nan else column
        for column, text, is_nan in zip(floats, texts, has_nan, strict=True)
        if column.null_count() == text.null_count()
    }


def _parse_formatted(text: pl.Series, decimal: str, in_percent: bool) -> pl.DataFrame:
    separators = _THOUSANDS_SEPARATORS[decimal] + "'"
    integer_part = rf"(?:[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+|\d*)"
    pattern = rf"(?i)^[-+]?(?:{integer_part}(?:[{decimal}]\d*)?(?:e[-+]?\d+)?|inf|infinity)$"
    raw, tidy = pl.col("raw"), pl.col("tidy")
    digits = tidy.str.replace_all(f"[{separators}]", "").str.replace(",", ".", literal=True)
    divisor = pl.when(raw.str.contains("%", literal=True) & (not in_percent)).then(100).otherwise(1)
    number = pl.when(tidy.str.contains(pattern)).then(digits.cast(pl.Float64, strict=False))
    return (
        pl.DataFrame({"raw": text})
        .with_columns(tidy=_normalize(raw))
        .with_columns(number=number / divisor)
        .select("number", bad=pl.col("number").is_null() & ~is_missing(raw))
    )


def find_decimal(text: pl.Series, delimiter: str | None) -> str | None:
    """The cells' decimal mark, if any. Raises ValueError with a cell if it could be either."""
    cells = text.drop_nulls().to_frame("raw").select(_normalize(pl.col("raw"))).to_series()
    cells = cells.filter(cells.str.contains(r"^[-+]?[\d']*[.,][\d.,']*\d([eE][-+]?\d+)?$"))
    is_ambiguous = cells.str.contains(r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")
    votes = {
        mark: (~parse_numbers(cells.filter(~is_ambiguous), mark)["bad"]).sum()
        for mark in _THOUSANDS_SEPARATORS
    }
    if votes["."] != votes[","]:
        return "." if votes["."] > votes[","] else ","
    ambiguous_cells = cells.filter(is_ambiguous & (cells.str.contains(",") | (delimiter == ";")))
    if len(ambiguous_cells):
        raise ValueError(ambiguous_cells[0])
    return "." if len(cells) else None
