"""The research design: the choices beside hyperparameters that a study sweeps."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from hyperlens.common.columns import Column, Presence, Unit
from hyperlens.spec.fields import CHOICES, Count, Percentile, Section, Window

Target = Literal["return", "demeaned", "standardized", "rank"]
Criterion = Literal["mse", "selection", "rank_ic"]


@dataclass(frozen=True)
class Training:
    """What a fit is trained on: its labels, and which firms' rows."""

    target: Target = "return"
    horizon: int = 1
    train_above: int = 0


PLAIN = Training()  # Every firm's return of one month.


@dataclass(frozen=True)
class DesignKey:
    """What the study file accepts for one of a design's keys, and its column in the tables."""

    value_type: Any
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

    @property
    def training(self) -> Training:
        """The part of it that a fit is given."""
        return Training(**{each.name: getattr(self, each.name) for each in fields(Training)})

    @property
    def labels(self) -> dict[str, Any]:
        """Its columns in a table. A study without the section has none."""
        return {} if self.window is None else vars(self) | {"window": str(self.window)}


NO_DESIGN = Design()
DESIGN_KEYS: dict[str, DesignKey] = {each.name: each.metadata["key"] for each in fields(Design)}
DESIGN_COLUMNS = tuple(
    Column(name, key.unit, key.description, presence=Presence.WITH_DESIGN)
    for name, key in DESIGN_KEYS.items()
)


def _section_fields() -> dict[str, Any]:
    """A list of values for each key. The window has no default, since it takes the schedule's."""
    section = {}
    for name, key in DESIGN_KEYS.items():
        default = getattr(NO_DESIGN, name)
        values = Annotated[tuple[key.value_type, ...], *CHOICES]  # type: ignore[name-defined]
        section[name] = values, () if default is None else (default,)
    return section


class Designs(create_model("DesignKeys", __base__=Section, **_section_fields())):  # type: ignore[misc]
    """The `design` section. Every model runs under every combination of its values."""

    def combinations(self) -> list[Design]:
        """Every design, the one of each key's first value first."""
        values = itertools.product(*(getattr(self, key) for key in DESIGN_KEYS))
        return list(itertools.starmap(Design, values))


def design_levels(designs: Iterable[Design]) -> dict[str, list[Any]]:
    """The values of each key that differs between these designs."""
    labels = [design.labels for design in designs]
    levels = {key: list(dict.fromkeys(row[key] for row in labels)) for key in labels[0]}
    return {key: values for key, values in levels.items() if len(values) > 1}


def describe_design(labels: Mapping[str, Any], designs: Sequence[Design]) -> list[str]:
    """What sets a design apart from the others, such as ["target rank", "horizon 3"]."""
    return [f"{key} {labels[key]}" for key in design_levels(designs) if labels[key] is not None]
