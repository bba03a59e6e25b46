"""manifest.json: what the study is, and under which keys its results are stored."""

import json
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from hyperlens.common.digests import digest
from hyperlens.common.errors import InputError
from hyperlens.panel.panel import DataRecord
from hyperlens.spec.design import NO_DESIGN, Design
from hyperlens.spec.hyperparameters import Value
from hyperlens.spec.space import Range, SearchSpec
from hyperlens.store.files import MANIFEST

FORMAT_VERSION = 3  # The newest that can be read.
REFERENCE_FAMILY = "mean"  # The benchmark, which is no candidate for skill.
_MANY_COMBINATIONS = 10**9


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class ConfigRecord(_Record):
    """A configuration: its id for users, its key in the store, and its values."""

    id: str
    key: str
    values: dict[str, Value]


class SplitRecord(_Record):
    """A split: its refit, its validation length, and its key in the store."""

    refit: str
    validation_months: int | None
    key: str
    design: int = 0  # Its place in the model's `fitted_designs`.


class ModelRecord(_Record):
    """A model: its configurations, and the splits that each is fitted on.

    It is a `GridRecord` or a `SearchRecord`. Forecasts made elsewhere are stored as a grid.
    """

    name: str
    family: str
    stops_early: bool
    configs: list[ConfigRecord]
    splits: list[SplitRecord]
    designs: list[Design] = [NO_DESIGN]
    widths: list[int] = []  # The features that it has at each refit. It may be empty.
    set_widths: dict[str, list[int]] = {}  # The same under each of `design.features`.
    source: str | None = None  # Of forecasts made elsewhere: their fingerprint.

    @property
    @abstractmethod
    def method(self) -> str:
        """How its hyperparameters are chosen: grid, uniform or prior."""

    @property
    @abstractmethod
    def grid_configs(self) -> list[ConfigRecord]:
        """The configurations that have forecasts of their own, whatever validation picks."""

    @property
    @abstractmethod
    def space(self) -> Mapping[str, Range | Sequence[Value]]:
        """The range or the values of each hyperparameter that varies."""

    @property
    @abstractmethod
    def holds_out(self) -> bool:
        """Whether its forecasts depend on the validation length, so that it has no fixed fit."""

    @abstractmethod
    def fitted_under(self, design: Design) -> Design:
        """Return the design as far as it shapes the model's fits."""

    @abstractmethod
    def winning_values(self, winner: int, details: Mapping[str, Any]) -> dict[str, Value]:
        """Return the hyperparameters of a refit's winner, from its place and its stored details."""

    @property
    def coverage(self) -> str:
        """Which part of its grid it has, in words. It is empty if it has all, or no grid."""
        return ""

    @property
    def has_choice(self) -> bool:
        """Whether validation has anything to choose."""
        return len(self.grid_configs) != 1

    @property
    def fitted_designs(self) -> list[Design]:
        """The designs that have fits of their own."""
        return list(dict.fromkeys(map(self.fitted_under, self.designs)))

    def split_keys(self, design: Design, *lengths: int | None) -> list[str]:
        """The keys of a design's splits of these validation lengths; None is the fixed fit."""
        place = self.fitted_designs.index(self.fitted_under(design))
        return [s.key for s in self.splits if s.design == place and s.validation_months in lengths]

    @property
    def grid(self) -> str:
        """A fingerprint of its configurations, or of its search."""
        return digest(sorted(config.id for config in self.configs))

    @property
    def varied(self) -> list[str]:
        """The hyperparameters that are searched, or that differ between configurations."""
        return list(self.space)

    @property
    def validations(self) -> list[int]:
        """The validation lengths, in months."""
        return list(dict.fromkeys(s.validation_months for s in self.splits if s.validation_months))


class GridRecord(ModelRecord):
    """A model that has forecasts of each of its configurations."""

    search: None = None
    # Of a sample: the number of values of each hyperparameter that varies in the whole grid.
    sampled_from: dict[str, int] = {}

    @property
    def method(self) -> str:
        """Always grid."""
        return "grid"

    @property
    def grid_configs(self) -> list[ConfigRecord]:
        """All of its configurations."""
        return self.configs

    @property
    def space(self) -> Mapping[str, Sequence[Value]]:
        """The values of each hyperparameter that differs between configurations."""
        names = self.configs[0].values
        values = {n: list(dict.fromkeys(c.values[n] for c in self.configs)) for n in names}
        return {name: offered for name, offered in values.items() if len(offered) > 1}

    @property
    def shape(self) -> dict[str, int]:
        """The number of values of each hyperparameter that varies in the whole grid."""
        return self.sampled_from or {name: len(values) for name, values in self.space.items()}

    @property
    def coverage(self) -> str:
        """Which part of its grid it has, in words. It is empty if it has all."""
        known, whole = len(self.configs), math.prod(self.shape.values())
        if known >= whole:
            return ""
        if self.sampled_from:
            return f"a balanced sample of {known:,} of its {whole:,} configurations"
        count = f"{whole:,}" if whole < _MANY_COMBINATIONS else "many"
        return f"{known:,} of the {count} combinations of its values"

    @property
    def holds_out(self) -> bool:
        """Whether its family stops early."""
        return self.stops_early

    def fitted_under(self, design: Design) -> Design:
        """Return the design without `select_by`: a grid's fits serve every criterion."""
        is_given = self.source is not None  # No design shapes forecasts that were made elsewhere.
        return replace(self.designs[0] if is_given else design, select_by=None)

    def winning_values(self, winner: int, details: Mapping[str, Any]) -> dict[str, Value]:
        """Return the values of the configuration in this place."""
        return self.configs[winner].values


class EnsembleRecord(GridRecord):
    """A model that combines the picks of others. Each way of combining is a configuration."""

    members: list[str]
    member_grids: list[str]  # The `grid` of each.

    @property
    def holds_out(self) -> bool:
        """Always true: its members' picks depend on the validation length."""
        return True

    @property
    def grid(self) -> str:
        """A fingerprint of its configurations and of its members'."""
        return digest(super().grid, sorted(self.member_grids))

    def fitted_under(self, design: Design) -> Design:
        """Return the whole design, since the criterion decides its members' picks."""
        return design


class SearchRecord(ModelRecord):
    """A model that Optuna searches at each refit. Its one configuration has the fixed values."""

    search: SearchSpec

    @property
    def method(self) -> str:
        """Whether it samples from a prior, or uniformly."""
        return "uniform" if self.search.prior is None else "prior"

    @property
    def grid_configs(self) -> list[ConfigRecord]:
        """None: only each refit's best trial forecasts."""
        return []

    @property
    def space(self) -> Mapping[str, Range | Sequence[Value]]:
        """The space that is searched."""
        return self.search.space

    @property
    def holds_out(self) -> bool:
        """Always true: the search itself takes the validation months."""
        return True

    def fitted_under(self, design: Design) -> Design:
        """Return the whole design, since the criterion steers the search."""
        return design

    def winning_values(self, winner: int, details: Mapping[str, Any]) -> dict[str, Value]:
        """Return the values of the best trial."""
        return dict(details["chosen"])


class Manifest(_Record):
    """What a study folder holds, as of its last run."""

    format_version: int
    id: str  # Tells this folder's MLflow runs from those of others with the same name.
    name: str
    study: dict[str, Any]
    earlier_studies: list[dict[str, Any]] = []  # Other settings that this folder was run with.
    data: DataRecord
    versions: dict[str, str]  # As of the last run. Each result has those that it was fitted with.
    # Those of the last run whose results did not. None if that is still the last run.
    unrecorded_versions: dict[str, str] | None = None
    test_rows: str
    refits: list[str]
    # The pooled mean return of each refit's window, under the first design. It may be empty.
    window_means: list[float] = []
    design_means: dict[str, list[float]] = {}  # The same for each of `design.window`.
    factors: dict[str, dict[str, float | None]] = {}  # By factor and test month.
    models: list[GridRecord | EnsembleRecord | SearchRecord]
    last_months: list[str] = []  # Each month at which the tests have ended in some run.
    row_sample: list[int] = []  # Tells the next run how much of the data has changed.
    data_edition: str = ""  # It stays the same through small revisions of the data.

    @property
    def partial_grids(self) -> dict[str, str]:
        """The `coverage` of each model that has only a part of its grid."""
        return {model.name: text for model in self.models if (text := model.coverage)}

    @property
    def searches(self) -> dict[str, SearchSpec]:
        """The search of each model that has one, by the model's name."""
        return {
            model.name: model.search for model in self.models if isinstance(model, SearchRecord)
        }

    @property
    def older_versions(self) -> dict[str, str]:
        """All that is known of the software behind results that did not record it."""
        return self.versions if self.unrecorded_versions is None else self.unrecorded_versions


def format_for(models: Sequence[ModelRecord], *, has_countries: bool = False) -> int:
    """The oldest format that can hold these models, so that older releases open what they can."""
    has_ensembles = any(isinstance(model, EnsembleRecord) for model in models)
    has_samples = any(isinstance(model, GridRecord) and model.sampled_from for model in models)
    has_feature_sets = models[0].designs[0].feature_set
    return 3 if has_ensembles or has_samples or has_countries or has_feature_sets else 2


def read_manifest(folder: Path) -> Manifest:
    """Read a study folder's manifest."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(
            f"{folder}: not a study folder (it has no {MANIFEST}). "
            "Give the folder that `hyperlens run` wrote, by default runs/NAME."
        )
    return parse_manifest(path.read_bytes(), str(path))


def parse_manifest(text: bytes, place: str) -> Manifest:
    """Check and parse a manifest. `place` names it in errors."""
    try:
        content = json.loads(text)
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{place}: written in format {content['format_version']} by a newer hyperlens; "
                f"this one reads up to format {FORMAT_VERSION}. Upgrade hyperlens."
            )
        return Manifest.model_validate(content)
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, ValidationError):
        raise InputError(
            f"{place}: damaged, or not written by hyperlens. If this is a study folder, delete "
            "that file and run the study again: its fits are kept. Otherwise use another folder."
        ) from None
