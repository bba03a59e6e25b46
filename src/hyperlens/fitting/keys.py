"""The keys under which results are stored: one of the configuration, and one of the split."""

import hashlib
from typing import Any

import polars as pl

from hyperlens.common.digests import digest
from hyperlens.common.months import format_month
from hyperlens.models.protocol import Family
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import Panel
from hyperlens.schedule import Split
from hyperlens.spec.design import PLAIN
from hyperlens.spec.hyperparameters import Config
from hyperlens.store.manifest import ConfigRecord, SplitRecord

# The column of the panel's rows on which each of these keys of a design rests.
_COLUMN_OF = {"horizon": "id", "train_above": "size", "train_on": "country"}


def config_record(family: Family, values: Config, search: Any = None) -> ConfigRecord:
    """A configuration with its id and key."""
    # Defaults are left out, so a family can gain a hyperparameter without renaming anything.
    special = {k: v for k, v in values.items() if v != family.kind(k).default}
    identity = digest(family.name, special, search)
    return ConfigRecord(
        id=f"c{identity[:12]}", key=digest(identity, family.version), values=dict(values)
    )


class SplitKeys:
    """Gives splits their keys.

    A key covers the months that the split touches, so appended months leave it alone. A design's
    defaults are left out, so that a study keeps its fits when it gains one.

    It holds digests in place of the features, so that a run can release them.
    """

    def __init__(self, seed: int, panel: Panel) -> None:
        self._seed, self._layout = seed, panel.matrix.without_features()
        self._rows = panel.rows.select(name for name in _COLUMN_OF.values() if name in panel.rows)
        self._numbers: dict[tuple[int, ...] | None, dict[int, str]] = {None: panel.month_digests}
        self._others: dict[tuple[str, int], str] = {}

    def add_columns(self, matrix: Matrix, columns: tuple[int, ...] | None) -> None:
        """Take the digests of these columns of the panel, for the splits that will use them."""
        if columns not in self._numbers:
            self._numbers[columns] = matrix.select(columns).month_digests()

    def record(self, split: Split, columns: tuple[int, ...] | None, design: int) -> SplitRecord:
        """A split of a model on these columns, with its key. They must have been added."""
        bounds = (split.train.start, split.train.stop, split.refit, split.test.stop)
        data = [self._numbers[columns][month] for month in range(bounds[0], bounds[-1])]
        inputs = [self._seed, bounds, data]
        if design_inputs := self._design_inputs(split):
            inputs.append(design_inputs)
        return SplitRecord(
            refit=format_month(split.refit),
            validation_months=split.validation_months,
            key=digest(*inputs),
            design=design,
        )

    def _design_inputs(self, split: Split) -> dict[str, Any]:
        inputs = {k: v for k, v in vars(split.training).items() if v != getattr(PLAIN, k)}
        # An online fit goes on learning through the test months.
        months = range(split.train.start, split.test.stop)
        for key, column in _COLUMN_OF.items():
            if key in inputs:
                inputs[column] = [self._digest(column, month) for month in months]
        if "train_above" in inputs and "country" in self._rows:
            inputs["country"] = [self._digest("country", month) for month in months]
        inputs |= {"folds": split.folds} if split.folds else {}
        return inputs | ({} if split.select_by == "mse" else {"select_by": split.select_by})

    def _digest(self, column: str, month: int) -> str:
        if (column, month) not in self._others:
            values = self._rows[column][self._layout.rows(range(month, month + 1))]
            if values.dtype.is_float():
                content = values.to_numpy().tobytes()
            else:
                content = values.cast(pl.String).str.join("\0").item().encode()
            self._others[column, month] = hashlib.sha256(content).hexdigest()[:24]
        return self._others[column, month]
