"""Key and score forecasts that were made elsewhere. That takes no fit, and so no worker."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyperlens.common.digests import digest
from hyperlens.common.months import format_month
from hyperlens.external.scores import as_forecasts
from hyperlens.fitting.scoring import Scorer
from hyperlens.fitting.sources.protocol import ForecastSource, StoredKeys
from hyperlens.fitting.walk import Walk
from hyperlens.models.protocol import Fit, take_sample
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import ExternalForecasts, Panel
from hyperlens.schedule import Refit, Split
from hyperlens.spec.design import FEATURE_SET
from hyperlens.spec.models import ModelSpec
from hyperlens.spec.study import Study
from hyperlens.store.fits import Files, Outcome, pack
from hyperlens.store.manifest import ConfigRecord, GridRecord, ModelRecord, SplitRecord


class GivenForecasts:
    """The forecasts of a file or an ensemble. They are the features of a matrix of their own."""

    def __init__(self, forecasts: ExternalForecasts, panel: Matrix) -> None:
        months, values = forecasts.months, forecasts.values
        # Configurations are compared on the same rows.
        covered = ~np.isnan(values).any(axis=0)
        self._matrix = Matrix(
            (values if covered.all() else values.compress(covered, axis=1)).T,
            panel.returns[panel.rows(months)][covered],
            tuple(map(digest, forecasts.configs)),
            months,
            np.append(0, np.cumsum(covered))[panel.starts_in(months)],
        )
        self._digests = self._matrix.month_digests()
        sample = take_sample(self._matrix, months[:0], months[:0], 0)
        walk = Walk(Fit(np.transpose), sample, self._matrix)
        self._scorer = Scorer(walk, len(forecasts.configs), ())

    def fingerprint(self, stop: int) -> str:
        """A fingerprint of the forecasts before this month, and of their returns."""
        months = self._matrix.nonempty_months(
            range(self._matrix.months.start, min(stop, self._matrix.months.stop))
        )
        return digest([self._digests[month.start] for month in months])

    def _covered(self, months: range) -> range:
        return range(max(months.start, self._matrix.months.start), months.stop)

    def split_record(self, split: Split) -> SplitRecord:
        """A split with its key, which covers the forecasts and returns of its months."""
        data = [self._digests[month] for month in (*self._covered(split.validation), *split.test)]
        key = digest("external", split.refit, len(split.validation), data)
        return SplitRecord(
            refit=format_month(split.refit), validation_months=split.validation_months, key=key
        )

    def outcomes(self, split: Split) -> list[Outcome]:
        """Each configuration's outcome on a split. With nothing to validate on, all tie."""
        validation = self._covered(split.validation)
        if validation and self._matrix.count(validation):
            return self._scorer.outcomes(replace(split, validation=validation))
        outcomes = self._scorer.outcomes(replace(split, validation=validation[:0]))
        for outcome in outcomes if split.validation else ():
            outcome.validation_mse = math.inf
            outcome.validation_selection = outcome.validation_rank_ic = -math.inf
        return outcomes

    def results(
        self, record: ModelRecord, splits: Sequence[Split], stored: Collection[tuple[str, str]]
    ) -> Iterator[Files]:
        """The files of the results that are not stored, a split at a time."""
        for split, split_record in zip(splits, record.splits, strict=True):
            keys = [(config.key, split_record.key) for config in record.configs]
            if not all(key in stored for key in keys):
                yield pack(keys, self.outcomes(split), 0.0)


@dataclass(frozen=True)
class FileSource(ForecastSource):
    """A model whose forecasts were made elsewhere."""

    given: GivenForecasts
    learns_from: int | None = None  # Of a score: the first of the months that set its size.

    def split_record(self, split: Split) -> SplitRecord:
        """Return a split with its key, which covers the forecasts and returns of its months."""
        return self.given.split_record(split)

    def months_learnt_from(self, refit: Refit, validation_months: int, month: int) -> range:
        """Return the validation months, if they choose; for a score, all earlier months."""
        if self.learns_from is not None:
            return range(self.learns_from, month)
        months = validation_months if self.record.has_choice else 0
        return range(refit.past.stop - months, refit.past.stop)

    def ready_results(self, stored: StoredKeys) -> Iterator[Files]:
        """Score the splits that are not stored."""
        return self.given.results(self.record, self.splits, stored)

    def differs_from(self, tested: ModelRecord, stop: int) -> bool:
        """Return whether the file's earlier forecasts, or their returns, have changed."""
        return self.given.fingerprint(stop) != tested.source

    def validating(self, configs: list[ConfigRecord], split: Split) -> Self:
        """Return the model restricted to one split. Its configurations are scored together."""
        return super().validating(self.record.configs, split)


def plan_external(spec: ModelSpec, study: Study, panel: Panel, refits: list[Refit]) -> FileSource:
    """Lay out the splits on which a file's forecasts are scored, and give each its key."""
    given, lengths = panel.external[spec.name], study.schedule.validation
    if study.designs[0].feature_set and FEATURE_SET in given.configs[0]:
        raise study.document.error(
            ("models", spec.name),
            f"its column {FEATURE_SET!r} would clash with that of design.features. Rename it.",
        )
    is_score = spec.file is not None and spec.file.unit == "score"
    if is_score:
        given = as_forecasts(given, panel.matrix, refits)
    forecasts = GivenForecasts(given, panel.matrix)
    splits = [split for refit in refits for split in refit.splits(lengths, stops_early=False)]
    identities = (digest(spec.family.name, values) for values in given.configs)
    record = GridRecord(
        name=spec.name,
        family=spec.family.name,
        stops_early=False,
        configs=[
            ConfigRecord(id=f"c{identity[:12]}", key=identity, values=values)
            for identity, values in zip(identities, given.configs, strict=True)
        ],
        splits=list(map(forecasts.split_record, splits)),
        designs=study.designs,
        source=forecasts.fingerprint(given.months.stop),
    )
    return FileSource(record, splits, forecasts, given.months.start if is_score else None)
