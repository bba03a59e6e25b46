"""From a study and its panel to the keys of all its results, and the units that are missing."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from hyperlens.common.digests import digest
from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import listed, suggest
from hyperlens.engine.units import Job, Unit, longest_training
from hyperlens.models.protocol import Family
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import Panel
from hyperlens.schedule import Refit, Split, make_refits
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.space import Range, SearchSpec
from hyperlens.spec.study import ModelSpec, Study
from hyperlens.store.manifest import ConfigRecord, ModelRecord, SplitRecord

_MAX_FITS = 5_000_000
_SEARCH_VERSION = 1  # Raise it when the same seed would lead to other proposals.
_SECONDS_TO_SCORE = 1.2e-8  # Per configuration and test row: forecasting, ranking and encoding.
_SECONDS_TO_PROPOSE = 0.003
_QUICK_SHARE = 0.01


@dataclass(frozen=True)
class PlannedModel:
    record: ModelRecord
    family: Family
    columns: tuple[int, ...] | None
    splits: list[Split]


@dataclass(frozen=True)
class Plan:
    seed: int
    refits: list[Refit]
    models: list[PlannedModel]
    imports: list[str]  # Packages beyond our own that workers need.

    @property
    def test_months(self) -> range:
        return range(self.refits[0].test.start, self.refits[-1].test.stop)


def make_plan(study: Study, panel: Panel) -> Plan:
    refits = make_refits(study.schedule, panel.matrix, study.document)
    fingerprints: dict[tuple[int, ...] | None, dict[int, str]] = {None: panel.month_digests}
    models = []
    for spec in study.models:
        family, columns = cast(Family, spec.family), _columns(spec, study, panel)
        if columns not in fingerprints:
            fingerprints[columns] = panel.matrix.select(columns).month_digests()
        held_out = family.stops_early or spec.search is not None
        if held_out and not study.schedule.validation:
            raise study.document.error(
                ("schedule", "validation"),
                f"model {spec.name!r} needs validation months. Give a length, such as [24].",
            )
        splits = [
            split
            for refit in refits
            for split in refit.splits(study.schedule.validation, stops_early=held_out)
        ]
        configs = _configs(spec, family, len(columns or panel.matrix.names))
        if len(configs) * len(splits) > _MAX_FITS:
            raise study.document.error(
                ("models", spec.name),
                f"{len(configs):,} configurations on {len(splits):,} splits are over the limit of "
                f"{_MAX_FITS:,} fits. Use a smaller grid, or refit less often.",
            )
        record = ModelRecord(
            name=spec.name,
            family=family.name,
            stops_early=family.stops_early,
            configs=configs,
            search=spec.search,
            splits=[_split_record(split, study.seed, fingerprints[columns]) for split in splits],
        )
        models.append(PlannedModel(record, family, columns, splits))
    return Plan(study.seed, refits, models, _imports(study))


def _imports(study: Study) -> list[str]:
    paths = {"arch"} if study.analyses.double_sorts else set()
    paths |= {"cvxpy"} if study.analyses.allocations else set()
    for spec in study.models:
        family = cast(Family, spec.family)
        paths |= {
            *family.imports(spec.values()),
            getattr(family.fit, "func", family.fit).__module__,
        }
    return sorted({path.partition(".")[0] for path in paths} - {"hyperlens", "__main__"})


def _columns(spec: ModelSpec, study: Study, panel: Panel) -> tuple[int, ...] | None:
    if spec.features is None:
        return None
    names, plain = panel.matrix.names, panel.matrix.characteristics
    known = {name: [index] for index, name in enumerate(names)}
    if panel.record.industry is not None and plain < len(names):
        known = {panel.record.industry: list(range(plain, len(names)))} | known
    for index, name in enumerate(spec.features):
        if name not in known:
            raise study.document.error(
                ("models", spec.name, "features", index),
                f"the panel has no feature {name!r}. {suggest(name, known)}",
            )
    columns = tuple(sorted({column for name in spec.features for column in known[name]}))
    return None if len(columns) == len(names) else columns


def _configs(spec: ModelSpec, family: Family, width: int) -> list[ConfigRecord]:
    if spec.search is not None:
        search = spec.search.model_dump(mode="json") | {"fixed": None, "version": _SEARCH_VERSION}
        return [_config_record(family, spec.search.fixed, search)]
    asked = spec.configs()
    merged = {r.id: r for r in (_config_record(family, family.capped(c, width)) for c in asked)}
    for name in family.capped_by_width:
        if over := [value for value in spec.grid.get(name, ()) if int(value) > width]:
            log.warning(
                "Model %r: %s %s capped at the %d features; %d of %d configurations remain.",
                *(spec.name, name, listed(over), width, len(merged), len(asked)),
            )
    return list(merged.values())


def _config_record(family: Family, values: Config, search: Any = None) -> ConfigRecord:
    # Defaults are left out, so a family can gain a hyperparameter without renaming anything.
    special = {k: v for k, v in values.items() if v != family.kind(k).default}
    identity = digest(family.name, special, search)
    return ConfigRecord(
        id=f"c{identity[:12]}", key=digest(identity, family.version), values=dict(values)
    )


def _split_record(split: Split, seed: int, fingerprints: dict[int, str]) -> SplitRecord:
    """The key covers the months that the split touches, so appended months leave it alone."""
    bounds = (split.train.start, split.train.stop, split.refit, split.test.stop)
    data = [fingerprints[month] for month in range(bounds[0], bounds[-1])]
    return SplitRecord(
        refit=format_month(split.refit),
        validation_months=split.validation_months,
        key=digest(seed, bounds, data),
    )


@dataclass
class _Window:
    """What is wanted of one family on one training window, from whichever models."""

    model: PlannedModel
    configs: dict[str, Config] = field(default_factory=dict)
    splits: dict[str, dict[str, Split]] = field(default_factory=dict)
    models: dict[str, set[str]] = field(default_factory=dict)


def missing_units(plan: Plan, matrix: Matrix, stored: Collection[tuple[str, str]]) -> list[Unit]:
    """Units for every result that is not stored."""
    windows: dict[tuple[Any, ...], _Window] = {}
    for model in plan.models:
        record = model.record
        for split, split_record in zip(model.splits, record.splits, strict=True):
            search = record.configs[0].key if record.search else None
            held_out = split.validation if model.family.stops_early or search else None
            fitted = model.family.fitted_on(split.train)
            name = (record.family, model.columns, fitted.start, fitted.stop, held_out, search)
            for config in record.configs:
                if (config.key, split_record.key) not in stored:
                    window = windows.setdefault(name, _Window(model))
                    window.configs[config.key] = config.values
                    window.splits.setdefault(config.key, {})[split_record.key] = split
                    window.models.setdefault(config.key, set()).add(record.name)
    units = [unit for window in windows.values() for unit in _units(window, plan.seed, matrix)]
    return _in_order(units)


def _in_order(units: list[Unit]) -> list[Unit]:
    """The dearest first, so that no long one is left for the end. But those that are all but free
    go before them: their results show at once, and reach MLflow while the rest is fitted."""
    units = sorted(units, key=lambda unit: -unit.cost)
    budget, cut = _QUICK_SHARE * sum(unit.cost for unit in units), len(units)
    while cut and (budget := budget - units[cut - 1].cost) > 0:
        cut -= 1
    return units[cut:] + units[:cut]


def _units(window: _Window, seed: int, matrix: Matrix) -> Iterator[Unit]:
    model, all_keys = window.model, list(window.configs)
    family, search = model.family, model.record.search
    for group in [[0]] if search else family.groups(list(window.configs.values())):
        keys = [all_keys[index] for index in group]
        configs = tuple(window.configs[key] for key in keys)
        jobs = tuple(
            Job(index, split, (key, split_key))
            for index, key in enumerate(keys)
            for split_key, split in window.splits[key].items()
        )
        rows, width = matrix.count(longest_training(jobs)), len(model.columns or matrix.names)
        if search is None:
            cost = family.cost(configs, rows, width)
        else:
            cost = _search_cost(family, search, rows, width)
        cost += scoring_cost(jobs, matrix)
        models = frozenset(name for key in keys for name in window.models[key])
        yield Unit(family, model.columns, seed, configs, search, jobs, models, width, cost)


def scoring_cost(jobs: Sequence[Job], matrix: Matrix) -> float:
    return _SECONDS_TO_SCORE * sum(matrix.count(job.split.test) for job in jobs)


def typical_configs(family: Family, search: SearchSpec) -> list[Config]:
    """One round of proposals, all at the middle of the space."""
    middle = {
        name: type(d.low)((d.low + d.high) / 2) if isinstance(d, Range) else d[0]
        for name, d in search.space.items()
    }
    return [family.complete(search.fixed | middle)] * family.proposals


def _search_cost(family: Family, search: SearchSpec, rows: int, width: int) -> float:
    shared = family.cost([], rows, width)
    each = (family.cost(typical_configs(family, search), rows, width) - shared) / family.proposals
    return shared + search.trials * (each + _SECONDS_TO_PROPOSE)
