"""What a family declares: its hyperparameters, their ranges and its presets."""

import contextlib
import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from hyperlens.common.text import suggest

Value = bool | int | float | str
Config = Mapping[str, Any]


class Hyperparameter(Protocol):
    """The kind of a hyperparameter: its default, and the values that it accepts."""

    @property
    def default(self) -> Value:
        """The value that is used where the study gives none."""

    def check(self, value: object) -> Value:
        """The value in its one canonical spelling, or a ValueError that shows the way out."""


def _parse_number(value: object) -> float:
    if isinstance(value, str):  # In quotes.
        with contextlib.suppress(ValueError):
            value = float(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a number. Give a number, or a list of numbers.")
    return float(value)


@dataclass(frozen=True)
class Real:
    """A hyperparameter that is a real number between `low` and `high`."""

    default: float
    low: float = 0.0
    high: float = math.inf
    exclude_low: bool = False
    exclude_high: bool = False

    def check(self, value: object) -> float:
        """The value as a float of twelve digits, or a ValueError if it is no number in range."""
        # Twelve digits make 0.1 + 0.2 and 0.3 the same configuration.
        number = float(f"{_parse_number(value):.12g}") + 0.0
        below = number <= self.low if self.exclude_low else number < self.low
        above = number >= self.high if self.exclude_high else number > self.high
        if below or above:
            bounds = f"{'above' if self.exclude_low else 'at least'} {self.low:g}"
            if self.high < math.inf:
                bounds += f" and {'below' if self.exclude_high else 'at most'} {self.high:g}"
            raise ValueError(f"{value!r} is out of range. It must be {bounds}.")
        return number


@dataclass(frozen=True)
class Integer:
    """A hyperparameter that is a whole number from `low` to `high`, or one of `words`."""

    default: int
    low: int = 1
    high: int = 1_000_000_000
    words: tuple[str, ...] = ()

    def check(self, value: object) -> int | str:
        """The value as an integer in range or as one of `words`, or else a ValueError."""
        if isinstance(value, str) and self.words and not value.isdecimal():
            if value in self.words:
                return value
            raise ValueError(f"{value!r} is not a number. {suggest(value, self.words)}")
        number = _parse_number(value)
        if abs(number - round(number)) > 1e-9:
            raise ValueError(f"{value!r} is not a whole number. Round it.")
        if not self.low <= round(number) <= self.high:
            raise ValueError(
                f"{value!r} is out of range. It must be from {self.low} to {self.high:,}."
            )
        return round(number)


@dataclass(frozen=True)
class Choice:
    """A hyperparameter that is one of a few named options."""

    options: tuple[str, ...]
    aliases: Mapping[str, str] = field(default_factory=dict)

    @property
    def default(self) -> str:
        """The first option."""
        return self.options[0]

    def check(self, value: object) -> str:
        """The option that the value or its alias names, in any letter case, or a ValueError."""
        word = self.aliases.get(str(value).lower(), str(value).lower())
        if value is None or word not in self.options:
            raise ValueError(f"{value!r} is not allowed here. {suggest(value, self.options)}")
        return word


@dataclass(frozen=True)
class Flag:
    """A hyperparameter that is true or false."""

    default: bool = False

    def check(self, value: object) -> bool:
        """The value as a bool, from true, yes, on or their opposites, or else a ValueError."""
        word = str(value).lower()
        if word not in ("true", "yes", "on", "false", "no", "off"):
            raise ValueError(f"{value!r} is not allowed here. Write true or false.")
        return word in ("true", "yes", "on")


@dataclass(frozen=True)
class Layers:
    """A number of layers of the pyramid, or explicit widths, kept as text such as "[64, 8]"."""

    default: int
    pyramid: tuple[int, ...]

    def check(self, value: object) -> int | str:
        """The depth if the value is the start of the pyramid, and else its widths as text."""
        if isinstance(value, str) and re.fullmatch(r"\[\d+(, ?\d+)*\]", value):
            value = self.widths(value)
        if isinstance(value, list | tuple) and 1 <= len(value) <= 20:
            widths = tuple(int(Integer(1, high=4096).check(width)) for width in value)
            return len(widths) if widths == self.pyramid[: len(widths)] else str(list(widths))
        try:
            return Integer(1, high=len(self.pyramid)).check(value)
        except ValueError:
            raise ValueError(
                f"{value!r} is not a number of layers from 1 to {len(self.pyramid)}. "
                "For widths of your own, give a list inside the list: [[64, 32]]."
            ) from None

    def widths(self, value: int | str) -> tuple[int, ...]:
        """The width of each hidden layer, for a value that `check` gave."""
        if isinstance(value, int):
            return self.pyramid[:value]
        return tuple(int(width) for width in value.strip("[]").split(","))


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """The part of a family that the study file sees. Presets are written as users would."""

    name: str
    hyperparameters: Mapping[str, Hyperparameter] = field(default_factory=dict)
    grids: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    spaces: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    priors: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    others: Hyperparameter | None = None  # The kind of any name that is not listed, if allowed.
    # Raises a ValueError if these values, by hyperparameter, cannot go together.
    verify: Callable[[Mapping[str, Sequence[Value]]], None] = lambda values: None
    # Named only by studies that set them, so that studies from before they existed stay the same.
    optional: tuple[str, ...] = ()
    forecasts_variance: bool = False
    resamples: bool = False  # It can give forecast intervals.

    def kind(self, name: str) -> Hyperparameter:
        """The kind of the named hyperparameter, or a ValueError if the family has none such."""
        if (kind := self.hyperparameters.get(name, self.others)) is not None:
            return kind
        way_out = suggest(name, self.hyperparameters) if self.hyperparameters else "It has none."
        raise ValueError(f"family {self.name} has no hyperparameter {name!r}. {way_out}")

    def complete(self, values: Config) -> dict[str, Value]:
        """These values, with the default of every hyperparameter that they must have."""
        kinds = self.hyperparameters.items()
        return {name: kind.default for name, kind in kinds if name not in self.optional} | dict(
            values
        )


EXTERNAL = Declaration(name="external")  # Forecasts made elsewhere. Their file has their grid.
# Other models' picks, combined.
ENSEMBLE = Declaration(
    name="ensemble", hyperparameters={"combine": Choice(("mean", "standardized", "stacked"))}
)
