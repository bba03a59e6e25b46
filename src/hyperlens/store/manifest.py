"""manifest.json: what the study is, and under which keys its results are stored."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from hyperlens.common.digests import digest
from hyperlens.common.errors import InputError
from hyperlens.panel.panel import DataRecord
from hyperlens.spec.design import NO_DESIGN, Design
from hyperlens.spec.hyperparameters import Value
from hyperlens.spec.space import SearchSpec
from hyperlens.store.files import MANIFEST

FORMAT_VERSION = 2
REFERENCE_FAMILY = "mean"  # The benchmark, which is no candidate for skill.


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
    """A model: its configurations, and the splits that each is fitted on."""

    name: str
    family: str
    stops_early: bool
    configs: list[ConfigRecord]  # A search is one configuration: the values that it holds fixed.
    search: SearchSpec | None
    splits: list[SplitRecord]
    designs: list[Design] = [NO_DESIGN]
    widths: list[int] = []  # The features that it has at each refit. Empty in format 1.
    source: str | None = None  # Of forecasts made elsewhere: their fingerprint.

    def fitted_under(self, design: Design) -> Design:
        """The design as far as it shapes the fits. A grid's fits serve every `select_by`."""
        if self.source is not None:  # No design shapes these.
            design = self.designs[0]
        return design if self.search is not None else replace(design, select_by=None)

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
        if self.search is not None:
            return list(self.search.space)
        names = self.configs[0].values
        return [name for name in names if len({c.values[name] for c in self.configs}) > 1]

    @property
    def validations(self) -> list[int]:
        """The validation lengths, in months."""
        return list(dict.fromkeys(s.validation_months for s in self.splits if s.validation_months))


class Manifest(_Record):
    """What a study folder holds, as of its last run."""

    format_version: int = FORMAT_VERSION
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
    # The pooled mean return of each refit's window, under the first design. Empty if hyperlens 0.2
    # ran the study last.
    window_means: list[float] = []
    design_means: dict[str, list[float]] = {}  # The same for each of `design.window`.
    factors: dict[str, dict[str, float | None]] = {}  # By factor and test month.
    models: list[ModelRecord]

    @property
    def older_versions(self) -> dict[str, str]:
        """All that is known of the software behind results that did not record it."""
        return self.versions if self.unrecorded_versions is None else self.unrecorded_versions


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
