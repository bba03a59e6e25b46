"""Ensembles of other models' picks. They take no fit, and are scored once those picks are made."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

from hyperlens.common.digests import digest
from hyperlens.common.months import format_month
from hyperlens.fitting.columns import Columns
from hyperlens.fitting.sources.protocol import ForecastSource
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Refit, Split
from hyperlens.spec.design import Design
from hyperlens.spec.models import ModelSpec
from hyperlens.spec.study import Study
from hyperlens.store.manifest import ConfigRecord, EnsembleRecord, ModelRecord, SplitRecord

_VERSION = 1  # Raise it when the same members would give other forecasts.


@dataclass(frozen=True)
class EnsembleSource(ForecastSource):
    """An ensemble, with a split for each design, validation length and refit, in that order."""

    record: EnsembleRecord
    members: list[ForecastSource]

    def split_record(self, split: Split) -> SplitRecord:
        """Return one of its own splits with its key."""
        return self.record.splits[self.splits.index(split)]

    def months_learnt_from(self, refit: Refit, validation_months: int, month: int) -> range:
        """Return all earlier months, since it learns from its members' earlier forecasts."""
        return range(min(split.train.start for split in self.splits), month)

    @property
    def is_linear(self) -> bool:
        """Whether all of its members are."""
        return all(member.is_linear for member in self.members)

    def columns_under(self, design: Design) -> Columns:
        """Return the columns that any of its members has."""
        columns = [member.columns_under(design) for member in self.members]
        if None in columns:
            return None
        return tuple(sorted(set().union(*cast(list[tuple[int, ...]], columns))))


def plan_ensemble(
    spec: ModelSpec,
    study: Study,
    members: list[ForecastSource],
    matrix: Matrix,
    refits_under: Callable[[Design], list[Refit]],
) -> EnsembleSource:
    """Lay out an ensemble's splits, and give each a key of all that its forecasts rest on."""
    splits, records = [], []
    grids = [[config.key for config in member.record.configs] for member in members]
    for (place, design), months in itertools.product(
        enumerate(study.designs), study.schedule.validation
    ):
        key = digest(spec.family.name, grids, months, design.select_by)
        of_members = (_keys_by_refit(member.record, design, months) for member in members)
        for refit, *member_keys in zip(refits_under(design), *of_members, strict=True):
            # Each key covers the one before it, as the earlier months set the weights.
            key = digest(key, member_keys, float(matrix.returns[matrix.rows(refit.past)].mean()))
            name = format_month(refit.test.start)
            records.append(SplitRecord(refit=name, validation_months=months, key=key, design=place))
            splits.append(refit.split(months))
    record = EnsembleRecord(
        name=spec.name,
        family=spec.family.name,
        stops_early=False,
        configs=list(_configs(spec)),
        splits=records,
        designs=study.designs,
        members=list(spec.members),
        member_grids=[member.record.grid for member in members],
    )
    return EnsembleSource(record, splits, members)


def _keys_by_refit(record: ModelRecord, design: Design, months: int) -> Iterator[Sequence[str]]:
    """For each refit, the keys of the splits on which a model is validated and forecasts."""
    lengths = [months] if record.holds_out else [months, None]
    return zip(*(record.split_keys(design, length) for length in lengths), strict=True)


def _configs(spec: ModelSpec) -> Iterator[ConfigRecord]:
    for values in spec.configs():
        identity = digest(spec.family.name, values)
        key = digest(identity, _VERSION)
        yield ConfigRecord(id=f"c{identity[:12]}", key=key, values=dict(values))
