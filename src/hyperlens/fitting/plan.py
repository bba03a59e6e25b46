"""From a study and its panel to its splits, its configurations and the keys of its results."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any, cast

import polars as pl

from hyperlens.common.digests import digest
from hyperlens.common.errors import log
from hyperlens.common.firms import number_firms
from hyperlens.common.months import format_month
from hyperlens.common.text import listed, suggest
from hyperlens.fitting.designs import check_designs
from hyperlens.fitting.external import ExternalModel
from hyperlens.fitting.software import outside_packages
from hyperlens.models.boosting import LIBRARY_XGBOOST, XGBOOST
from hyperlens.models.protocol import Family
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import Panel
from hyperlens.schedule import Refit, Split, first_month, make_refits
from hyperlens.spec.design import PLAIN, Design
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.study import ModelSpec, Study
from hyperlens.store.manifest import ConfigRecord, ModelRecord, SplitRecord

_MAX_FITS = 5_000_000
_SEARCH_VERSION = 1  # Raise it when the same seed would lead to other proposals.


@dataclass(frozen=True)
class PlannedModel:
    """A model with its family, its columns of the panel, and the split behind each split key."""

    record: ModelRecord
    family: Family
    columns: tuple[int, ...] | None
    splits: list[Split]


@dataclass(frozen=True)
class PlannedExternal:
    """A model whose forecasts were made elsewhere, and the split behind each split key."""

    record: ModelRecord
    forecasts: ExternalModel
    splits: list[Split]


@dataclass(frozen=True)
class Plan:
    """Everything that a study asks to be fitted."""

    seed: int
    refits: list[Refit]
    models: list[PlannedModel]
    imports: list[str]  # Packages beyond our own that the families need on workers.
    first_month: int  # That may be trained on.
    external: list[PlannedExternal] = field(default_factory=list)
    records: list[ModelRecord] = field(default_factory=list)  # Of both, in the study's order.

    def refits_under(self, design: Design) -> list[Refit]:
        """The refits with a design's window and labels."""
        return [refit.under(design, self.first_month) for refit in self.refits]

    @property
    def test_months(self) -> range:
        """The months from the first test month to the last."""
        return range(self.refits[0].test.start, self.refits[-1].test.stop)


def make_plan(study: Study, panel: Panel) -> Plan:
    """Lay out a study's refits on its panel, and give each result its keys."""
    schedule = study.schedule
    if not study.fits_models or (study.design and schedule.window not in study.design.window):
        schedule = schedule.model_copy(update={"validation": ()})  # No fit has that window.
    refits = make_refits(schedule, panel.matrix, study.document)
    plan = Plan(study.seed, refits, [], _imports(study), first_month(study.schedule, panel.matrix))
    if study.fits_models:
        check_designs(study, panel, plan.refits_under)
    keys = SplitKeys(study.seed, panel)
    for spec in study.models:
        if spec.file is not None:
            plan.external.append(_plan_external(spec, study, panel, refits))
            plan.records.append(plan.external[-1].record)
            continue
        family, columns = cast(Family, spec.family), _columns(spec, study, panel)
        if family is XGBOOST and study.resources.boosting == "library":
            family = LIBRARY_XGBOOST
        held_out = family.stops_early or spec.search is not None
        if held_out and not study.schedule.validation:
            raise study.document.error(
                ("schedule", "validation"),
                f"model {spec.name!r} needs validation months. Give a length, such as [24].",
            )
        if family.learns_monthly and study.schedule.folds:
            raise study.document.error(
                ("schedule", "folds"),
                f"model {spec.name!r} learns month by month, and cannot leave a block out. Give it "
                "a study without this key.",
            )
        record = ModelRecord(
            name=spec.name,
            family=family.name,
            stops_early=family.stops_early,
            configs=_configs(spec, family, len(columns or panel.matrix.names)),
            search=spec.search,
            splits=[],
            designs=study.designs,
            widths=[_width(panel.matrix, columns, refit.test.start) for refit in refits],
        )
        splits = [
            (place, split)
            for place, design in enumerate(record.fitted_designs)
            for refit in plan.refits_under(design)
            for split in refit.splits(study.schedule.validation, stops_early=held_out)
        ]
        if len(record.configs) * len(splits) > _MAX_FITS:
            raise study.document.error(
                ("models", spec.name),
                f"{len(record.configs):,} configurations on {len(splits):,} splits are over the "
                f"limit of {_MAX_FITS:,} fits. Use a smaller grid, or refit less often.",
            )
        record.splits.extend(keys.record(split, columns, place) for place, split in splits)
        plan.models.append(PlannedModel(record, family, columns, [split for _, split in splits]))
        plan.records.append(record)
    return plan


def matrix_for(study: Study, panel: Panel) -> Matrix:
    """The panel's matrix, with the firms and sizes that the study's designs and analyses need."""
    matrix = panel.matrix
    if study.analyses.asked() or any(design.horizon > 1 for design in study.designs):
        matrix = replace(matrix, firms=number_firms(panel.rows["id"]))
    if any(design.train_above for design in study.designs):
        matrix = replace(matrix, sizes=panel.rows["size"].to_numpy())
    return matrix


def _plan_external(
    spec: ModelSpec, study: Study, panel: Panel, refits: list[Refit]
) -> PlannedExternal:
    given, lengths = panel.external[spec.name], study.schedule.validation
    forecasts = ExternalModel(given, panel.matrix)
    splits = [split for refit in refits for split in refit.splits(lengths, stops_early=False)]
    identities = (digest(spec.family.name, values) for values in given.configs)
    record = ModelRecord(
        name=spec.name,
        family=spec.family.name,
        stops_early=False,
        configs=[
            ConfigRecord(id=f"c{identity[:12]}", key=identity, values=values)
            for identity, values in zip(identities, given.configs, strict=True)
        ],
        search=None,
        splits=list(map(forecasts.split_record, splits)),
        designs=study.designs,
        source=forecasts.fingerprint(given.months.stop),
    )
    return PlannedExternal(record, forecasts, splits)


def _imports(study: Study) -> list[str]:
    packages: set[str] = set()
    for spec in (spec for spec in study.models if spec.file is None):
        packages |= outside_packages(cast(Family, spec.family), spec.values())
    return sorted(packages)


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


def _width(matrix: Matrix, columns: tuple[int, ...] | None, month: int) -> int:
    known = matrix.width_before(month)
    return known if columns is None else sum(column < known for column in columns)


def _configs(spec: ModelSpec, family: Family, width: int) -> list[ConfigRecord]:
    if spec.search is not None:
        search = spec.search.model_dump(mode="json") | {"fixed": None, "version": _SEARCH_VERSION}
        return [config_record(family, spec.search.fixed, search)]
    asked = spec.configs()
    merged = {r.id: r for r in (config_record(family, family.capped(c, width)) for c in asked)}
    for name in family.capped_by_width:
        if over := [value for value in spec.grid.get(name, ()) if int(value) > width]:
            log.warning(
                "Model %r: %s %s capped at the %d features; %d of %d configurations remain.",
                *(spec.name, name, listed(over), width, len(merged), len(asked)),
            )
    return list(merged.values())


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
    """

    def __init__(self, seed: int, panel: Panel) -> None:
        self._seed, self._panel = seed, panel
        self._numbers: dict[tuple[int, ...] | None, dict[int, str]] = {None: panel.month_digests}
        self._others: dict[tuple[str, int], str] = {}

    def record(self, split: Split, columns: tuple[int, ...] | None, design: int) -> SplitRecord:
        """A split of a model on these columns, with its key."""
        if columns not in self._numbers:
            self._numbers[columns] = self._panel.matrix.select(columns).month_digests()
        bounds = (split.train.start, split.train.stop, split.refit, split.test.stop)
        data = [self._numbers[columns][month] for month in range(bounds[0], bounds[-1])]
        design_inputs = self._design_inputs(split)
        return SplitRecord(
            refit=format_month(split.refit),
            validation_months=split.validation_months,
            key=digest(self._seed, bounds, data, *[design_inputs] * bool(design_inputs)),
            design=design,
        )

    def _design_inputs(self, split: Split) -> dict[str, Any]:
        inputs = {k: v for k, v in vars(split.training).items() if v != getattr(PLAIN, k)}
        # An online fit goes on learning through the test months.
        months = range(split.train.start, split.test.stop)
        for key, column in (("horizon", "id"), ("train_above", "size")):
            if key in inputs:
                inputs[column] = [self._digest(column, month) for month in months]
        inputs |= {"folds": split.folds} if split.folds else {}
        return inputs | ({} if split.select_by == "mse" else {"select_by": split.select_by})

    def _digest(self, column: str, month: int) -> str:
        if (column, month) not in self._others:
            values = self._panel.rows[column][self._panel.matrix.rows(range(month, month + 1))]
            if values.dtype.is_float():
                content = values.to_numpy().tobytes()
            else:
                content = values.cast(pl.String).str.join("\0").item().encode()
            self._others[column, month] = hashlib.sha256(content).hexdigest()[:24]
        return self._others[column, month]
