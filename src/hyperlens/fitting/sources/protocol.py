"""What the backtest and `predict` need of a model, wherever its forecasts come from."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from hyperlens.fitting.columns import Columns
from hyperlens.schedule import Refit, Split
from hyperlens.spec.design import Design
from hyperlens.store.fits import Files
from hyperlens.store.manifest import (
    ConfigRecord,
    GridRecord,
    ModelRecord,
    SearchRecord,
    SplitRecord,
)

StoredKeys = Collection[tuple[str, str]]  # Of results: (configuration, split).


@dataclass(frozen=True)
class ForecastSource(ABC):
    """A planned model: its record, and the split behind each of the record's split keys."""

    record: GridRecord | SearchRecord
    splits: list[Split]

    @abstractmethod
    def split_record(self, split: Split) -> SplitRecord:
        """Return a split of this model with its key."""

    @abstractmethod
    def months_learnt_from(self, refit: Refit, validation_months: int, month: int) -> range:
        """Return the months whose returns its forecast for this month of a refit rests on."""

    @property
    def is_linear(self) -> bool:
        """Whether its forecasts are linear in its features by construction."""
        return False

    def columns_under(self, design: Design) -> Columns:
        """Return the panel's columns that count as its own features. By default they all do."""
        return None

    def ready_results(self, stored: StoredKeys) -> Iterator[Files]:
        """Yield the files of those missing results that take no worker."""
        return iter(())

    def differs_from(self, tested: ModelRecord, stop: int) -> bool:
        """Return whether it has changed before this month, in a way that no study file shows."""
        return False

    def candidates(self, validated: Mapping[str, Any]) -> list[ConfigRecord]:
        """Return the configurations that may forecast, given the details of their validation."""
        return self.record.configs

    def validating(self, configs: list[ConfigRecord], split: Split) -> Self:
        """Return the model restricted to the validation of these configurations on one split."""
        changes = {"configs": configs, "splits": [self.split_record(split)]}
        return replace(self, record=self.record.model_copy(update=changes), splits=[split])

    def forecasting(self, configs: list[ConfigRecord], split: Split) -> "ForecastSource":
        """Return the model restricted to the forecasts of these `candidates` on one split."""
        return self.validating(configs, split)
