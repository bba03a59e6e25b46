"""Models that are fitted here: a grid or a sample of it, or an Optuna search at each refit."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from hyperlens.common.errors import log
from hyperlens.common.text import listed
from hyperlens.fitting.columns import Columns, columns_named, in_both, set_columns
from hyperlens.fitting.costs import typical_configs
from hyperlens.fitting.keys import SplitKeys, config_record
from hyperlens.fitting.sources.protocol import ForecastSource
from hyperlens.models.boosting import LIBRARY_XGBOOST, XGBOOST
from hyperlens.models.protocol import Family
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import Panel
from hyperlens.schedule import Refit, Split
from hyperlens.spec.design import Design
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.models import ModelSpec
from hyperlens.spec.sampling import balanced_order
from hyperlens.spec.study import Study
from hyperlens.store.manifest import ConfigRecord, GridRecord, SearchRecord, SplitRecord

_MAX_FITS = 5_000_000
_SEARCH_VERSION = 1  # Raise it when the same seed would lead to other proposals.


@dataclass(frozen=True)
class FittedSource(ForecastSource):
    """A model that workers fit, with its family and its columns of the panel."""

    family: Family
    # By the design's set of features. Under None are its own, of which each set takes some.
    columns: Mapping[str | None, Columns]
    keys: SplitKeys

    @abstractmethod
    def typical_config(self) -> Config:
        """Return a configuration of middling cost, for estimates."""

    def split_record(self, split: Split) -> SplitRecord:
        """Return a split with its key, which covers the model's columns in the split's months."""
        return self.keys.record(split, self.columns[split.feature_set], 0)

    @property
    def is_linear(self) -> bool:
        """Whether its family is."""
        return self.family.is_linear

    @property
    def defers_criteria(self) -> bool:
        """Whether its validation needs only the MSE, until the study gains a design."""
        has_design = bool(self.record.designs[0].labels)
        return self.family.defers_criteria and self.record.search is None and not has_design

    def columns_under(self, design: Design) -> Columns:
        """Return the columns that it is fitted on."""
        return self.columns[design.feature_set]

    def months_learnt_from(self, refit: Refit, validation_months: int, month: int) -> range:
        """Return the refit's window. An online family goes on learning after it."""
        return range(refit.past.start, month if self.family.learns_monthly else refit.past.stop)


@dataclass(frozen=True)
class GridSource(FittedSource):
    """A model of which every configuration is fitted, or every one of a sample."""

    record: GridRecord
    whole_grid: Sequence[ConfigRecord] = ()

    def typical_config(self) -> Config:
        """Return the configuration in the middle of the grid."""
        return self.record.configs[len(self.record.configs) // 2].values


@dataclass(frozen=True)
class SearchSource(FittedSource):
    """A model whose configuration Optuna looks for at each refit."""

    record: SearchRecord

    def typical_config(self) -> Config:
        """Return a typical one of those that the search will try."""
        return typical_configs(self.family, self.record.search)[0]

    def candidates(self, validated: Mapping[str, Any]) -> list[ConfigRecord]:
        """Return the configuration that the search chose, if it has run and found one."""
        chosen = validated.get("chosen")
        return [] if chosen is None else [config_record(self.family, chosen)]

    def forecasting(self, configs: list[ConfigRecord], split: Split) -> GridSource:
        """Return a grid of what the search chose, so that it need not be repeated."""
        record = GridRecord.model_validate(dict(self.record) | {"search": None})
        return GridSource(record, [], self.family, self.columns, self.keys).validating(
            configs, split
        )


def plan_fitted(
    spec: ModelSpec,
    study: Study,
    panel: Panel,
    keys: SplitKeys,
    refits_under: Callable[[Design], list[Refit]],
) -> FittedSource:
    """Lay out a grid's or a search's splits under every design, and give each its key."""
    family, columns = cast(Family, spec.family), _columns_by_set(spec, study, panel)
    if family is XGBOOST and study.resources.boosting == "library":
        family = LIBRARY_XGBOOST
    for design in study.designs:
        keys.add_columns(panel.matrix, columns[design.feature_set])
    months = [refit.test.start for refit in refits_under(study.designs[0])]
    widths = {
        name: [_width(panel.matrix, own, month) for month in months]
        for name, own in columns.items()
    }
    shared: dict[str, Any] = {
        "name": spec.name,
        "family": family.name,
        "stops_early": family.stops_early,
        "splits": [],
        "designs": study.designs,
        "widths": widths.pop(None),
        "set_widths": widths,
    }
    source: FittedSource
    if spec.search is None:
        configs = _grid_configs(
            spec, family, [len(columns[d.feature_set] or panel.matrix.names) for d in study.designs]
        )
        grid = GridRecord(configs=configs, **shared)
        source = GridSource(_sampled(grid, spec, study.seed), [], family, columns, keys, configs)
    else:
        search = spec.search.model_dump(mode="json") | {"fixed": None, "version": _SEARCH_VERSION}
        configs = [config_record(family, spec.search.fixed, search)]
        record = SearchRecord(configs=configs, search=spec.search, **shared)
        source = SearchSource(record, [], family, columns, keys)
    _add_splits(source, study, refits_under)
    return source


def _add_splits(
    source: FittedSource, study: Study, refits_under: Callable[[Design], list[Refit]]
) -> None:
    """Give a model its splits, or refuse a schedule that does not suit it."""
    record, schedule = source.record, study.schedule
    if record.holds_out and not schedule.validation:
        raise study.document.error(
            ("schedule", "validation"),
            f"model {record.name!r} needs validation months. Give a length, such as [24].",
        )
    if source.family.learns_monthly and schedule.folds:
        raise study.document.error(
            ("schedule", "folds"),
            f"model {record.name!r} learns month by month, and cannot leave a block out. Give it "
            "a study without this key.",
        )
    splits = [
        (place, split)
        for place, design in enumerate(record.fitted_designs)
        for refit in refits_under(design)
        for split in refit.splits(schedule.validation, stops_early=record.holds_out)
    ]
    if len(record.configs) * len(splits) > _MAX_FITS:
        raise study.document.error(
            ("models", record.name),
            f"{len(record.configs):,} configurations on {len(splits):,} splits are over the "
            f"limit of {_MAX_FITS:,} fits. Use a smaller grid, or refit less often.",
        )
    record.splits.extend(
        source.keys.record(split, source.columns[split.feature_set], place)
        for place, split in splits
    )
    source.splits.extend(split for _, split in splits)


def _columns_by_set(spec: ModelSpec, study: Study, panel: Panel) -> dict[str | None, Columns]:
    place = "models", spec.name, "features"
    own = columns_named(spec.features, panel, study.document, place)
    by_set: dict[str | None, Columns] = {None: own}
    for name, columns in set_columns(study, panel).items():
        by_set[name] = in_both(own, columns)
        if by_set[name] == ():
            raise study.document.error(
                place,
                f"none of these is in the set {name!r} of design.features. Add one to that set, or "
                "give this model a study of its own.",
            )
    return by_set


def _width(matrix: Matrix, columns: Columns, month: int) -> int:
    known = matrix.width_before(month)
    return known if columns is None else sum(column < known for column in columns)


def _grid_configs(spec: ModelSpec, family: Family, widths: list[int]) -> list[ConfigRecord]:
    """The grid, capped by the widest of its sets of features."""
    asked, width = spec.configs(), max(widths)
    merged = {r.id: r for r in (config_record(family, family.capped(c, width)) for c in asked)}
    for name in family.capped_by_width:
        if over := [value for value in spec.grid.get(name, ()) if int(value) > width]:
            log.warning(
                "Model %r: %s %s capped at the %d features; %d of %d configurations remain.",
                *(spec.name, name, listed(over), width, len(merged), len(asked)),
            )
        if min(widths) < max(int(config.values[name]) for config in merged.values()):
            log.warning(
                "Model %r: in a set with fewer features than `%s` asks for, it takes all of them.",
                *(spec.name, name),
            )
    return list(merged.values())


def _sampled(grid: GridRecord, spec: ModelSpec, seed: int) -> GridRecord:
    """The part of the grid that the model's `sample` asks for, in the grid's order."""
    if spec.sample is None or spec.sample >= len(grid.configs):
        return grid
    order = balanced_order([config.values for config in grid.configs], seed)
    configs = [grid.configs[index] for index in sorted(itertools.islice(order, spec.sample))]
    name, values = max(grid.shape.items(), key=lambda item: item[1])
    if spec.sample < values:
        log.warning(
            "Model %r: a sample of %d cannot try all %d values of %s, and says nothing of the "
            "others. Raise it to %d or more.",
            *(spec.name, spec.sample, values, name, values),
        )
    return grid.model_copy(update={"configs": configs, "sampled_from": grid.shape})
