"""Values of one file that are taken for missing, and the notice of them."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.text import listed, suggest
from hyperlens.panel.notices import warn
from hyperlens.panel.read.codes import find_codes, is_any_of
from hyperlens.panel.read.source import Source, same_name, unnamed
from hyperlens.spec.schema import EVERY_COLUMN, File, Unit


class MissingValues:
    """Blanks codes and undefined values, and counts them for one notice."""

    def __init__(self, source: Source, options: File) -> None:
        for name in options.missing or ():
            if name != EVERY_COLUMN and not source.find(name):
                advice = suggest(name, source.columns)
                raise InputError(f"{source.name} has no column {name!r} for `missing`. {advice}")
        self._file, self._named = source.name, options.missing
        self._blanked: dict[str, Counter[str]] = defaultdict(Counter)
        self._doubtful: list[str] = []

    def without_codes(
        self, column: str, values: pl.Series, unit: Unit | None = None, *, search: bool = True
    ) -> pl.Series:
        """A column's values with codes for missing as null. With a unit, they are returns."""
        by_column = self._named or {}
        named = (codes for name, codes in by_column.items() if same_name(name, column))
        codes: Sequence[float] | None = next(named, by_column.get(EVERY_COLUMN))
        if codes is None:
            codes, doubtful = find_codes(values, unit) if search else ([], [])
            self._doubtful += [f"{code:.12g} in {column}" for code in doubtful]
        for code in codes:
            values = self.blank(column, values, is_any_of(values, [code]), f"the code {code:.12g}")
        return values

    def labels_without_codes(self, labels: pl.Series) -> pl.Series:
        """The labels with those that are codes for missing, such as -99, as null."""
        column, labels = labels.name, unnamed(labels)
        numbers = labels.cast(pl.Float64, strict=False)
        is_code = numbers.is_not_null() & self.without_codes(column, numbers).is_null()
        return labels.set(is_code, None) if is_code.any() else labels

    def report(self) -> None:
        """Say which values were taken for missing."""
        if self._doubtful:
            warn(
                "repeated_value",
                f"{self._file}: taken for real, though it looks like a code: "
                f"{listed(self._doubtful)}. If it is one, name it under `missing`.",
            )
        for what, counts in self._blanked.items():
            advice = (
                " If it is a real value, set `missing: []`."
                if what.startswith("the code") and self._named is None
                else ""
            )
            by_column = listed(f"{count:,} in {name}" for name, count in counts.items())
            log.warning(
                "%s: taken for missing, being %s: %s.%s", self._file, what, by_column, advice
            )

    def blank(self, column: str, values: pl.Series, is_missing: pl.Series, what: str) -> pl.Series:
        """A column's values with these as null, counted as being `what`."""
        if count := int(is_missing.sum()):
            self._blanked[what][column] += count
        return values.set(is_missing.fill_null(False), None) if count else values
