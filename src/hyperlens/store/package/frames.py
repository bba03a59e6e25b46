"""Frames as CSV that reads back exactly, and that no spreadsheet would run."""

from collections.abc import Mapping

import polars as pl

_TYPES = {
    "text": pl.String,
    "number": pl.Float64,
    "integer": pl.Int64,
    "flag": pl.Boolean,
    "empty": pl.Null,
}
_COMPRESSED = (b"\x1f\x8b", b"\x28\xb5", b"x\x01", b"x\x5e", b"x\x9c", b"x\xda")
_FORMULA = r"'*[=+\-@\t\r]"  # With any apostrophes before it, so that adding one can be undone.


def types_of(frame: pl.DataFrame) -> dict[str, str]:
    """Return the kind of each column, as the package's index names it."""
    names = {dtype: name for name, dtype in _TYPES.items()}
    return {column: names[dtype.base_type()] for column, dtype in frame.schema.items()}


def _guarded(texts: pl.Series) -> pl.Series:
    return texts.str.replace(f"^({_FORMULA})", "'${1}")


def _unguarded(texts: pl.Series) -> pl.Series:
    return texts.str.replace(f"^'({_FORMULA})", "${1}")


def write_frame(frame: pl.DataFrame) -> bytes:
    """Return the frame as CSV, in full precision."""
    names = _guarded(pl.Series(frame.columns, dtype=pl.String))
    columns = (_guarded(column) if column.dtype == pl.String else column for column in frame)
    return pl.DataFrame(dict(zip(names, columns, strict=True))).write_csv().encode()


def read_frame(content: bytes, types: Mapping[str, str]) -> pl.DataFrame:
    """Return the frame of a `write_frame`. Raises ValueError unless it has these columns."""
    if content.startswith(_COMPRESSED):  # Polars would inflate it, whatever its size.
        raise ValueError("it is compressed")
    texts = pl.read_csv(content, infer_schema=False)
    if _unguarded(pl.Series(texts.columns, dtype=pl.String)).to_list() != list(types):
        raise ValueError("it has other columns")
    columns = zip(texts, types.items(), strict=True)
    return pl.DataFrame({name: _typed(column, kind) for column, (name, kind) in columns})


def _typed(texts: pl.Series, kind: str) -> pl.Series:
    if kind == "text":
        return _unguarded(texts)
    if kind == "flag":
        flags = {"true": True, "false": False}
        return texts.str.to_lowercase().replace_strict(flags, return_dtype=pl.Boolean)
    if kind == "empty" and texts.count():
        raise ValueError("an empty column has values")
    return texts.cast(_TYPES[kind])
