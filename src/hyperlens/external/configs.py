"""The configurations of a file of forecasts: the distinct values of its other columns."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from hyperlens.common.arrays import IntArray
from hyperlens.common.errors import InputError, log
from hyperlens.common.text import listed
from hyperlens.evaluation.metrics import METRICS
from hyperlens.panel.read.numbers import is_missing, parse_numbers
from hyperlens.spec.design import LISTED_KEYS, TRAIN_ON
from hyperlens.spec.hyperparameters import Value

CONFIG = "\0config"
_MAX_CONFIGS = 10_000
_BLANK = "none"
_FLAGS = {"true": True, "false": False}
# The columns that stand beside hyperparameters in tables and figures.
_TAKEN = re.compile(
    "|".join([*LISTED_KEYS, TRAIN_ON, *METRICS])
    + "|model|family|config|status|message|label|row|refit|validation_.*|"
    "r2_.*|dm(_.*)?|cssed|rank_ic|(.*_)?sharpe(_.*)?|constant|.*_share|best_step|nonzero_count|(.*_)?likelihood(_.*)?|"
    "risk_return"
)


class ConfigNumbers:
    """Numbers each combination of these columns' texts as it is first seen."""

    def __init__(self, file: str, columns: Sequence[str]) -> None:
        self._file, self._columns = file, columns
        self._seen: dict[tuple[str | None, ...], int] = {}

    def number(self, batch: pl.DataFrame) -> pl.Series:
        """Each row's combination."""
        if not self._columns:
            return pl.repeat(self._seen.setdefault((), 0), len(batch), dtype=pl.UInt16, eager=True)
        texts = pl.DataFrame({str(place): batch[c] for place, c in enumerate(self._columns)})
        distinct = texts.unique(maintain_order=True)
        numbers = [self._seen.setdefault(row, len(self._seen)) for row in distinct.iter_rows()]
        if len(self._seen) > _MAX_CONFIGS:
            raise self.error(f"its columns make over {_MAX_CONFIGS:,} configurations")
        coded = distinct.with_columns(pl.Series(CONFIG, numbers, pl.UInt16))
        return texts.join(coded, texts.columns, nulls_equal=True, maintain_order="left")[CONFIG]

    def error(self, finding: str) -> InputError:
        """The error for a column that holds data, and is no hyperparameter."""
        counts = [len(set(texts)) for texts in zip(*self._seen, strict=True)]
        varied = [
            f"{c!r} ({n:,} values)"
            for n, c in sorted(zip(counts, self._columns, strict=True), reverse=True)
            if n > 1
        ]
        return InputError(
            f"{self._file}: {finding}. Every column but the id, month and forecast is taken for a "
            f"hyperparameter: {listed(varied)}. List any that is none under the model's `exclude`."
        )

    def configs(self, used: IntArray, decimal: str) -> tuple[list[dict[str, Value]], IntArray]:
        """The `used` combinations as configurations in rising order, and each number's place.

        Texts of the same value, such as 0.1 and 0.10, give one configuration.
        """
        seen = list(self._seen)
        columns = zip(*(seen[number] for number in used), strict=True)
        rows = list(zip(*(_typed(texts, decimal) for texts in columns), strict=True)) or [()]
        kept = _without_labels(list(dict.fromkeys(rows)))
        if labels := [column for at, column in enumerate(self._columns) if at not in kept]:
            log.info("%s: not used, as other columns say the same: %s.", self._file, listed(labels))
        rows = [tuple(row[at] for at in kept) for row in rows]
        distinct = sorted(set(rows), key=lambda row: [(isinstance(v, str), v) for v in row])
        place_of, places = {row: at for at, row in enumerate(distinct)}, np.zeros(len(seen), int)
        places[used] = [place_of[row] for row in rows]
        names = _names(self._file, [self._columns[at] for at in kept])
        return [dict(zip(names, row, strict=True)) for row in distinct], places


def _without_labels(rows: Sequence[tuple[Value, ...]]) -> list[int]:
    """The columns to keep: not one that only names or numbers what the others tell apart."""
    kept = list(range(len(rows[0])))

    def is_label(values: list[Value]) -> bool:
        counts = ({*range(start, start + len(rows))} for start in (0, 1))
        return all(isinstance(value, str) for value in values) or set(values) in counts

    for at in [at for at in kept if len(rows) > 1 and is_label([row[at] for row in rows])]:
        others = {tuple(row[other] for other in kept if other != at) for row in rows}
        if len({row[at] for row in rows}) == len(others) == len(rows):
            kept.remove(at)
    return kept


def _typed(texts: Sequence[str | None], decimal: str) -> list[Value]:
    """A column's values: flags if all are, and else numbers where they can be."""
    cells = pl.Series(texts, dtype=pl.String)
    blank = cells.to_frame("text").select(is_missing(pl.col("text")).fill_null(True)).to_series()
    if all(text is not None and text.lower() in _FLAGS for text in texts):
        return [_FLAGS[str(text).lower()] for text in texts]
    # A longer number is a code, such as a time, and rounding could make one of two.
    numbers = [
        None if number is None or not abs(number) < 1e12 else float(f"{number:.12g}") + 0.0
        for number in parse_numbers(cells, decimal)["number"]
    ]
    whole = all(number is None or number.is_integer() for number in numbers)

    def value(text: str | None, number: float | None) -> Value:
        if number is None:
            return " ".join(str(text).split())
        return int(number) if whole else number

    return [
        _BLANK if is_blank else value(text, number)
        for text, number, is_blank in zip(texts, numbers, blank, strict=True)
    ]


def _names(file: str, columns: Sequence[str]) -> list[str]:
    """The columns' names as plain words, which differ from those of our tables."""
    names: list[str] = []
    for column in columns:
        name = re.sub(r"\W+", "_", column).strip("_")[:100] or "column"
        name = f"own_{name}" if _TAKEN.fullmatch(name) else name
        while name in names:
            name += "_"
        names.append(name)
    if renamed := [f"{c!r} is {n}" for c, n in zip(columns, names, strict=True) if c != n]:
        log.info("%s: in our tables, %s.", file, listed(renamed))
    return names
