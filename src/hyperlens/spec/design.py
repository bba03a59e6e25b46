"""The research design: the choices beside hyperparameters that a study sweeps."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

from pydantic import Field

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
class Design:
    """One combination of the section `design`."""

    target: Target = "return"
    horizon: int = 1
    window: Literal["expanding"] | int | None = None  # None only if the study has no such section.
    train_above: int = 0
    select_by: Criterion | None = "mse"  # None for a grid's fits, which serve every criterion.

    @property
    def training(self) -> Training:
        """The part of it that a fit is given."""
        return Training(self.target, self.horizon, self.train_above)

    @property
    def labels(self) -> dict[str, Any]:
        """Its columns in a table. A study without the section has none."""
        return {} if self.window is None else vars(self) | {"window": str(self.window)}


NO_DESIGN = Design()
DESIGN_KEYS = tuple(field.name for field in fields(Design))
DESIGN_COLUMNS = (
    Column("target", Unit.TEXT, "The design's training target.", presence=Presence.WITH_DESIGN),
    Column(
        "horizon",
        Unit.COUNT,
        "The months of returns in the design's training target.",
        presence=Presence.WITH_DESIGN,
    ),
    Column(
        "window",
        Unit.TEXT,
        "The design's training window: `expanding`, or a number of months.",
        presence=Presence.WITH_DESIGN,
    ),
    Column(
        "train_above",
        Unit.COUNT,
        "The percentile of size above which the design trains.",
        presence=Presence.WITH_DESIGN,
    ),
    Column(
        "select_by",
        Unit.TEXT,
        "What the design's validation chooses by.",
        presence=Presence.WITH_DESIGN,
    ),
)


class Designs(Section):
    """The `design` section. Every model runs under every combination of its values."""

    target: Annotated[tuple[Target, ...], *CHOICES] = ("return",)
    horizon: Annotated[tuple[Annotated[Count, Field(le=120)], ...], *CHOICES] = (1,)
    window: Annotated[tuple[Window, ...], *CHOICES] = ()  # By default the schedule's.
    train_above: Annotated[tuple[Percentile, ...], *CHOICES] = (0,)
    select_by: Annotated[tuple[Criterion, ...], *CHOICES] = ("mse",)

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
