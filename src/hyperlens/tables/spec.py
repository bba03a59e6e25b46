"""How a table is declared: its name, its columns, what it needs, and the function for its rows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from inspect import getdoc, signature
from typing import Any

import polars as pl

from hyperlens.common.columns import Column, Presence, Unit
from hyperlens.evaluation.metrics import METRICS
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.frames import Row, make_table, schema_of, stack_tables

Part = tuple[Row, pl.DataFrame]  # Many rows at once, and the values that they all have.
Build = Callable[..., Iterable[Row] | Iterable[Part]]
#: The options of a table of portfolios. Its function gets them together, as its `scope`.
SCOPE_OPTIONS = ("rule", "period", "remedy")


class Needs(Enum):
    """What a table is computed from."""

    SCORES = auto()  # The monthly scores, which a snapshot has too.
    SERIES = auto()  # Other monthly series, which a replication package has too.
    FORECASTS = auto()  # Firms' forecasts or analyses, which only the study folder has.


@dataclass(frozen=True, eq=False)
class TableSpec:
    """A table of every study. Call it with a study to get its frame."""

    name: str
    row_per: str  # What one row stands for, to follow "a row per".
    columns: Sequence[Column]
    build: Build
    needs: Needs
    logged: bool  # Whether MLflow gets each model's rows as a file.
    of_metric: Sequence[str]  # The columns that are of the option `metric`, and else of R².
    of_single_firms: bool  # Whether its rows are firms, so that no package may hold it.

    @property
    def description(self) -> str:
        """What the table is: the docstring of its function."""
        return getdoc(self.build) or ""

    def takes(self, option: str) -> bool:
        """Return whether the table can be asked for with this option, such as `metric`."""
        parameter = "scope" if option in SCOPE_OPTIONS else option
        return parameter in signature(self.build).parameters

    def __call__(self, study: ScoredStudy, **options: Any) -> pl.DataFrame:
        """Return the study's table. It is computed once for the same options."""
        key = (self, *options.items())
        if key not in study.cache:
            study.cache[key] = self._make(study, options)
        table: pl.DataFrame = study.cache[key]
        return table

    def _make(self, study: ScoredStudy, options: dict[str, Any]) -> pl.DataFrame:
        if not options and self.name in study.saved.tables:
            return self._completed(study, study.saved.tables[self.name])
        build = partial(self.build, **options)
        if self.needs is Needs.FORECASTS:
            return self.frame(study, study.from_folder(build, list))
        if self.needs is Needs.SERIES and not study.has_aggregates:
            return self.frame(study, [])
        return self.frame(study, build(study))

    def frame(self, study: ScoredStudy, rows: Iterable[Row] | Iterable[Part]) -> pl.DataFrame:
        """Return these rows or parts as a frame with the table's columns."""
        listed: list[Any] = list(rows)
        in_parts = bool(listed) and isinstance(listed[0], tuple)
        first: Any = next(iter(listed), {})
        columns = self._columns_in(study, filled=first[0] if in_parts else first)
        if in_parts:
            return stack_tables(listed, schema_of(columns))
        units = [column.unit for column in columns]
        place = units.index(Unit.SETTING) if Unit.SETTING in units else len(units)
        return make_table(listed, schema_of(columns[:place]), schema_of(columns[place + 1 :]))

    def shown_columns(self, metric: str | None = None) -> dict[str, Column]:
        """Return each column as people are shown it, by its name in the frame."""
        columns = {c.name: c for c in self.columns if c.unit is not Unit.SETTING}
        if metric is not None and (unit := METRICS[metric].unit) is not Unit.R2:
            for name in self.of_metric:
                columns[name] = replace(
                    columns[name], name=name.replace("r2_", f"{metric}_"), unit=unit
                )
        return columns

    def _columns_in(self, study: ScoredStudy, filled: Row) -> list[Column]:
        """The columns that this study's table has, if its first row has `filled` these."""
        return [
            column
            for column in self.columns
            if column.presence is Presence.ALWAYS
            or (column.presence is Presence.WITH_DESIGN and study.designs[0].labels)
            or (column.presence is Presence.WITH_FEATURE_SETS and study.designs[0].feature_set)
            or (column.presence is Presence.WITH_TRAIN_ON and study.designs[0].train_on)
            or (column.presence is Presence.WITH_PARTIAL_GRID and study.manifest.partial_grids)
            or (column.presence is Presence.ON_REQUEST and column.name in filled)
        ]

    def _completed(self, study: ScoredStudy, stored: pl.DataFrame) -> pl.DataFrame:
        """A stored table, with empty columns for those that came after it was written."""
        declared = self.frame(study, []).schema
        return stored.with_columns(
            pl.lit(None, dtype).alias(name)
            for name, dtype in declared.items()
            if name not in stored
        )


def table(
    name: str,
    *,
    row_per: str,
    columns: Sequence[Column],
    needs: Needs = Needs.SCORES,
    logged: bool = False,
    of_metric: Sequence[str] = (),
    of_single_firms: bool = False,
) -> Callable[[Build], TableSpec]:
    """Declare a table, as a decorator of the function that gives its rows for a study.

    The function's other parameters are the table's options. A row may leave out any column.
    """
    return lambda build: TableSpec(
        name, row_per, columns, build, needs, logged, of_metric, of_single_firms
    )
