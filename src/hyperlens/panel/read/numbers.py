"""Numbers as people and spreadsheets spell them."""

import polars as pl

MISSING = ["", ".", "-", "--", "–", "—", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "nat"]
MISSING += ["#n/a", "#na", "#n/a n/a", "#nv", "\\n"]

_GROUP_MARKS = {".": ",", ",": "."}


def is_missing(text: pl.Expr) -> pl.Expr:
    return text.is_null() | text.str.strip_chars().str.to_lowercase().is_in(MISSING)


def _tidy(text: pl.Expr) -> pl.Expr:
    """Without currency and percent signs, with a plain leading minus and ' between thousands."""
    return (
        text.str.replace_all("[$€£¥%]", "")
        .str.strip_chars()
        .str.replace(r"^\((.+)\)$", "-$1")
        .str.replace(r"^([\d.,]+)-$", "-$1")
        .str.replace(r"^[-−–]\s*", "-")
        .str.replace_all(r"[\s\u2019]", "'")
    )


def parse_numbers(text: pl.Series, decimal: str, *, in_percent: bool = False) -> pl.DataFrame:
    """Columns `number`, and `bad` where the text is neither a number nor marked as missing.

    A percent sign divides by 100, unless the whole column is `in_percent` already.
    """
    if decimal == ".":
        plain = text.cast(pl.Float64, strict=False)
        if plain.null_count() == text.null_count():
            return pl.DataFrame({"number": plain.fill_nan(None)}).with_columns(bad=False)
        odd = (plain.is_null() & text.is_not_null()).arg_true()
        parsed = _parse_spelt(text[odd], decimal, in_percent)
        bad = pl.repeat(False, len(text), eager=True).scatter(odd, parsed["bad"])
        number = plain.scatter(odd, parsed["number"]).fill_nan(None)
        return pl.DataFrame({"number": number, "bad": bad})
    return _parse_spelt(text, decimal, in_percent)


def _parse_spelt(text: pl.Series, decimal: str, in_percent: bool) -> pl.DataFrame:
    marks = _GROUP_MARKS[decimal] + "'"
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+|\d*)"
    pattern = rf"(?i)^[-+]?(?:{whole}(?:[{decimal}]\d*)?(?:e[-+]?\d+)?|inf|infinity)$"
    raw, tidy = pl.col("raw"), pl.col("tidy")
    digits = tidy.str.replace_all(f"[{marks}]", "").str.replace(",", ".", literal=True)
    divisor = pl.when(raw.str.contains("%", literal=True) & (not in_percent)).then(100).otherwise(1)
    number = pl.when(tidy.str.contains(pattern)).then(digits.cast(pl.Float64, strict=False))
    return (
        pl.DataFrame({"raw": text})
        .with_columns(tidy=_tidy(raw))
        .with_columns(number=number / divisor)
        .select("number", bad=pl.col("number").is_null() & ~is_missing(raw))
    )


def find_decimal(text: pl.Series, delimiter: str | None) -> str | None:
    """The cells' decimal mark, if any. Raises ValueError with a cell if it could be either."""
    cells = text.drop_nulls().to_frame("raw").select(_tidy(pl.col("raw"))).to_series()
    cells = cells.filter(cells.str.contains(r"^[-+]?[\d']*[.,][\d.,']*\d([eE][-+]?\d+)?$"))
    either = cells.str.contains(r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")
    votes = {
        mark: (~parse_numbers(cells.filter(~either), mark)["bad"]).sum() for mark in _GROUP_MARKS
    }
    if votes["."] != votes[","]:
        return "." if votes["."] > votes[","] else ","
    doubtful = cells.filter(either & (cells.str.contains(",") | (delimiter == ";")))
    if len(doubtful):
        raise ValueError(doubtful[0])
    return "." if len(cells) else None
