"""The research design: the choices beside hyperparameters that a study sweeps."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model

from hyperlens.common.columns import Column, Presence, Unit
from hyperlens.spec.fields import (
    CHOICES,
    Count,
    Percentile,
    Section,
    Text,
    Window,
    many,
    refuse_repeats,
)

Target = Literal["return", "demeaned", "standardized", "rank"]
Criterion = Literal["mse", "selection", "rank_ic"]


@dataclass(frozen=True)
class Training:
    """What a fit is trained on: its labels, and which firms' rows."""

    target: Target = "return"
    horizon: int = 1
    train_above: int = 0
    train_on: str | None = None  # A country. None is all of them.

    @property
    def screen(self) -> tuple[int, str | None]:
        """What decides which rows it has."""
        return self.train_above, self.train_on


FEATURE_SET, TRAIN_ON = "feature_set", "train_on"
ALL_COUNTRIES = "all"
ALL_FEATURES = "all"  # In place of a set's list.
_OPTIONAL_KEYS = {FEATURE_SET: Presence.WITH_FEATURE_SETS, TRAIN_ON: Presence.WITH_TRAIN_ON}
PLAIN = Training()  # Every firm's return of one month.


@dataclass(frozen=True)
class DesignKey:
    """What the study file accepts for one of a design's keys, and its column in the tables."""

    value_type: Any  # None if the section declares the key itself, as an optional one.
    unit: Unit
    description: str


def _key(default: Any, value_type: Any, unit: Unit, description: str) -> Any:
    return field(default=default, metadata={"key": DesignKey(value_type, unit, description)})


@dataclass(frozen=True)
class Design:
    """One combination of the section `design`.

    A key that is declared here joins that section, the tables, the controls and MLflow. To reach
    the fits it must also be a field of `Training`.
    """

    target: Target = _key("return", Target, Unit.TEXT, "The design's training target.")
    horizon: int = _key(
        1,
        Annotated[Count, Field(le=120)],
        Unit.COUNT,
        "The months of returns in the design's training target.",
    )
    # None only if the study has no such section.
    window: Literal["expanding"] | int | None = _key(
        None, Window, Unit.TEXT, "The design's training window: `expanding`, or a number of months."
    )
    train_above: int = _key(
        0, Percentile, Unit.COUNT, "The percentile of size above which the design trains."
    )
    # None for a grid's fits, which serve every criterion.
    select_by: Criterion | None = _key(
        "mse", Criterion, Unit.TEXT, "What the design's validation chooses by."
    )
    # None if the study names no sets. It is not called `features`, as a forest's column is.
    feature_set: str | None = _key(
        None, None, Unit.TEXT, "The name of the design's set of features."
    )
    # None if the study does not have the key.
    train_on: str | None = _key(
        None, None, Unit.TEXT, "The country that the design trains and validates on, or `all`."
    )

    @property
    def training(self) -> Training:
        """The part of it that a fit is given."""
        training = Training(**{each.name: getattr(self, each.name) for each in fields(Training)})
        return replace(training, train_on=None) if self.train_on == ALL_COUNTRIES else training

    @property
    def labels(self) -> dict[str, Any]:
        """Its columns in a table. A study without the section has none."""
        if self.window is None:
            return {}
        labels = vars(self) | {"window": str(self.window)}
        return {k: v for k, v in labels.items() if v is not None or k not in _OPTIONAL_KEYS}


NO_DESIGN = Design()
DESIGN_KEYS: dict[str, DesignKey] = {each.name: each.metadata["key"] for each in fields(Design)}
DESIGN_COLUMNS = tuple(
    Column(
        name,
        key.unit,
        key.description,
        presence=_OPTIONAL_KEYS.get(name, Presence.WITH_DESIGN),
    )
    for name, key in DESIGN_KEYS.items()
)
#: The keys that every design has, each with a list of values in the section.
LISTED_KEYS = tuple(name for name, key in DESIGN_KEYS.items() if key.value_type is not None)


def _section_fields() -> dict[str, Any]:
    """A list of values for each key. The window has no default, since it takes the schedule's."""
    section = {}
    for name in LISTED_KEYS:
        key, default = DESIGN_KEYS[name], getattr(NO_DESIGN, name)
        values = Annotated[tuple[key.value_type, ...], *CHOICES]  # type: ignore[name-defined]
        section[name] = values, () if default is None else (default,)
    return section


def _check_feature_set(value: object) -> object:
    if value == ALL_FEATURES:
        return value
    if not many(value) or not all(isinstance(name, str | int) for name in many(value)):
        raise ValueError(f"{value!r} is no set of features. Give a list of names, or write `all`.")
    return refuse_repeats(tuple(map(str, many(value))))


def _check_feature_sets(value: object) -> object:
    if value is not None and not (isinstance(value, Mapping) and value):
        raise ValueError(
            f"{value!r} names no sets. Give each a name: {{all: all, prices: [mom1m, mom12m]}}."
        )
    return value


_FeatureSet = Annotated[Any, BeforeValidator(_check_feature_set)]
_SetName = Annotated[Text, Field(max_length=100)]


class Designs(create_model("DesignKeys", __base__=Section, **_section_fields())):  # type: ignore[misc]
    """The `design` section. Every model runs under every combination of its values."""

    features: Annotated[
        dict[_SetName, _FeatureSet] | None, BeforeValidator(_check_feature_sets)
    ] = None
    train_on: Annotated[tuple[Text, ...], *CHOICES] | None = None

    def values(self) -> list[Sequence[Any]]:
        """The values of each of a design's keys."""
        optional = list(self.features or [None]), list(self.train_on or [None])
        return [*(getattr(self, key) for key in LISTED_KEYS), *optional]

    def combinations(self) -> list[Design]:
        """Every design, the one of each key's first value first."""
        return list(itertools.starmap(Design, itertools.product(*self.values())))


def design_levels(designs: Iterable[Design]) -> dict[str, list[Any]]:
    """The values of each key that differs between these designs."""
    labels = [design.labels for design in designs]
    levels = {key: list(dict.fromkeys(row[key] for row in labels)) for key in labels[0]}
    return {key: values for key, values in levels.items() if len(values) > 1}


def describe_design(labels: Mapping[str, Any], designs: Sequence[Design]) -> list[str]:
    """What sets a design apart from the others, such as ["target rank", "horizon 3"]."""
    return [f"{key} {labels[key]}" for key in design_levels(designs) if labels[key] is not None]
