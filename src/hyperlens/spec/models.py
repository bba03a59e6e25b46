"""The entries of a study's `models`, checked against their families."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hyperlens.common.text import suggest
from hyperlens.spec import schema
from hyperlens.spec.analyses import require_models
from hyperlens.spec.document import Document, Place
from hyperlens.spec.grid import Grid, errors_at, read_grid
from hyperlens.spec.hyperparameters import ENSEMBLE, EXTERNAL, Config, Declaration
from hyperlens.spec.space import Range, SearchSpec, read_search

_OF_FITTED_MODELS = ("sample", "search", "features")


@dataclass(frozen=True)
class ModelSpec:
    """A checked model: its family, and its grid or search."""

    name: str
    family: Declaration
    grid: Grid
    search: SearchSpec | None
    features: tuple[str, ...] | None
    file: schema.ForecastFile | None = None  # Of forecasts made elsewhere.
    members: tuple[str, ...] = ()  # Of an ensemble.
    sample: int | None = None  # How many of the grid's configurations are fitted, if not all.

    @property
    def is_fitted(self) -> bool:
        """Whether workers fit it: it is neither made elsewhere, nor an ensemble."""
        return self.file is None and not self.members

    def configs(self) -> list[Config]:
        """Every configuration in grid order: the hyperparameter written first varies slowest."""
        return [
            self.family.complete(dict(zip(self.grid, values, strict=True)))
            for values in itertools.product(*self.grid.values())
        ]

    def values(self) -> Grid:
        """Each hyperparameter's values; a range stands as its two ends."""
        if self.search is None:
            return {name: (value,) for name, value in self.family.complete({}).items()} | self.grid
        space = self.search.space.items()
        return {name: (value,) for name, value in self.search.fixed.items()} | {
            name: (dimension.low, dimension.high) if isinstance(dimension, Range) else dimension
            for name, dimension in space
        }

    def resolved(self) -> dict[str, Any]:
        """The model as a study file would have it, with presets and defaults written out."""
        model: dict[str, Any] = {"family": self.family.name}
        if self.file is not None:  # A frame cannot be written out.
            left_out = set() if isinstance(self.file.path, str) else {"path"}
            return model | self.file.model_dump(mode="json", exclude_none=True, exclude=left_out)
        if self.members:
            model["members"] = list(self.members)
        if self.features is not None:
            model["features"] = list(self.features)
        if self.search is not None:
            search = self.search.model_dump(mode="json", exclude_none=True)
            return model | {"grid": search.pop("fixed"), "search": search}
        if self.sample is not None:
            model["sample"] = self.sample
        defaults = {k: v for k, v in self.family.complete({}).items() if k not in self.grid}
        return model | {"grid": {k: list(values) for k, values in self.grid.items()} | defaults}


def read_model(
    name: str, model: schema.Model, families: Mapping[str, Declaration], document: Document
) -> ModelSpec:
    """Check one model by itself, and expand its grid or search."""
    place = ("models", name)
    if name == "all":
        raise document.error(place, "tables use `all` for all models together. Rename this one.")
    # Another package's family of either name, which takes no members or path, is still meant.
    if model.family == ENSEMBLE.name and (
        model.members is not None or model.family not in families
    ):
        return _read_ensemble(name, model, document)
    _refuse_keys(model, ["members"], document, place, "of the family ensemble")
    if model.family == EXTERNAL.name and (model.path is not None or model.family not in families):
        _refuse_keys(model, ("grid", *_OF_FITTED_MODELS), document, place, "fitted here")
        if model.path is None:
            raise document.error(
                (*place, "path"), "this key is required. Name the forecasts' file."
            )
        return ModelSpec(name, EXTERNAL, {}, None, None, model)
    if model.family not in families:
        advice = suggest(model.family, [*families, EXTERNAL.name, ENSEMBLE.name])
        raise document.error((*place, "family"), f"unknown family {model.family!r}. {advice}")
    _refuse_keys(model, schema.ForecastFile.model_fields, document, place, "of the family external")
    if model.features == ():
        raise document.error((*place, "features"), "the list is empty. Name some, or remove it.")
    refuse_repeats_at(model.features or (), document, *place, "features")
    if model.search and model.sample is not None:
        raise document.error(
            (*place, "sample"),
            "a search has no grid to take a sample of. Remove this key, and set search.trials.",
        )
    family = families[model.family]
    grid = read_grid(model.grid or {}, family, document, (*place, "grid"))
    search = read_search(model.search, grid, family, document, place) if model.search else None
    spec = ModelSpec(name, family, grid, search, model.features, sample=model.sample)
    with errors_at(document, (*place, "grid")):
        family.verify(spec.values())
    return spec


def _read_ensemble(name: str, model: schema.Model, document: Document) -> ModelSpec:
    place = ("models", name)
    _refuse_keys(model, _OF_FITTED_MODELS, document, place, "fitted here")
    _refuse_keys(model, schema.ForecastFile.model_fields, document, place, "of the family external")
    if model.members is None or len(model.members) < 2:
        raise document.error(
            (*place, "members"), "an ensemble needs two or more of the study's models. Name them."
        )
    grid = read_grid(model.grid or {}, ENSEMBLE, document, (*place, "grid"))
    return ModelSpec(name, ENSEMBLE, grid, None, None, members=model.members)


def check_ensembles(models: Sequence[ModelSpec], document: Document, *, validated: bool) -> None:
    """Refuse an ensemble whose members have no picks to combine."""
    by_name = {model.name: model for model in models}
    for model in (model for model in models if model.members):
        place = ("models", model.name, "members")
        require_models(model.members, by_name, document, place)
        for index, name in enumerate(model.members):
            if by_name[name].members:
                message = f"{name!r} is itself an ensemble. Name the models that it combines."
                raise document.error((*place, index), message)
        if not validated:
            raise document.error(
                ("schedule", "validation"),
                f"model {model.name!r} combines validation's picks. Give a length, such as [24].",
            )


def _refuse_keys(
    model: schema.Model, keys: Iterable[str], document: Document, place: Place, whose: str
) -> None:
    for key in keys:
        if getattr(model, key) is not None:
            raise document.error((*place, key), f"this key is for models {whose}. Remove it.")


def refuse_repeats_at(values: tuple[object, ...], document: Document, *place: str) -> None:
    """Refuse a list, at this place in the study file, that has a value twice."""
    seen = set()
    for index, value in enumerate(values):
        if value in seen:
            raise document.error((*place, index), f"{value!r} is listed twice. Keep one.")
        seen.add(value)
