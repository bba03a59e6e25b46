"""A model's `grid`, expanded into the values of each hyperparameter."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from hyperlens.common.text import suggest
from hyperlens.spec.document import Document, Place
from hyperlens.spec.hyperparameters import Declaration, Hyperparameter, Integer, Real, Value

MAX_CONFIGS = 100_000

Grid = dict[str, tuple[Value, ...]]


@contextmanager
def located(document: Document, place: Place) -> Iterator[None]:
    """Give a bare complaint about a value its place in the study file."""
    try:
        yield
    except ValueError as error:
        raise document.error(place, str(error)) from None


def with_preset(
    written: Mapping[str, Any],
    presets: Mapping[str, Mapping[str, Any]],
    family: Declaration,
    document: Document,
    place: Place,
) -> dict[str, Any]:
    """The preset that `written` names, overridden by its other keys."""
    own = {key: value for key, value in written.items() if key != "preset"}
    if "preset" not in written:
        return own
    name = written["preset"]
    if not isinstance(name, str) or name not in presets:
        way_out = suggest(name, presets) if presets else "Leave it out, or write the values."
        raise document.error(place, f"family {family.name} has no preset {name!r}. {way_out}")
    return {**presets[name], **own}


def read_grid(
    written: Mapping[str, Any], family: Declaration, document: Document, place: Place
) -> Grid:
    grid = {}
    for name, values in with_preset(written, family.grids, family, document, place).items():
        with located(document, (*place, name)):
            grid[name] = read_values(family.kind(name), values)
    size = math.prod(len(values) for values in grid.values())
    if size > MAX_CONFIGS:
        raise document.error(
            place,
            f"{size:,} configurations are over the limit of {MAX_CONFIGS:,}. "
            "Use fewer values, or a `search`.",
        )
    return grid


def read_values(kind: Hyperparameter, written: object) -> tuple[Value, ...]:
    if isinstance(written, Mapping):
        written = _spaced(written)
    if isinstance(written, np.ndarray | range):
        written = np.asarray(written).tolist()
    values = [kind.check(v) for v in (written if isinstance(written, list | tuple) else [written])]
    if not values:
        raise ValueError("the list is empty. Give at least one value.")
    if len(set(values)) < len(values):
        twice = next(value for value in values if values.count(value) > 1)
        raise ValueError(f"{twice!r} is listed twice. Keep one.")
    return tuple(values)


def _spaced(written: Mapping[str, Any]) -> list[float]:
    spacings = ("linspace", "geomspace")
    if len(written) != 1 or "low" in written:
        raise ValueError(
            f"{dict(written)!r} is not a set of values. Give a list or {{linspace: [first, last, "
            "count]}. A range with low and high belongs under search.space."
        )
    ((spacing, arguments),) = written.items()
    if spacing not in spacings:
        raise ValueError(f"unknown key {spacing!r}. {suggest(spacing, spacings)}")
    if not isinstance(arguments, list | tuple) or len(arguments) != 3:
        raise ValueError(f"{spacing} got {arguments!r}. Give [first, last, count].")
    ends = Real(0.0, exclude_low=spacing == "geomspace")
    first, last = ends.check(arguments[0]), ends.check(arguments[1])
    count = int(Integer(1, high=MAX_CONFIGS).check(arguments[2]))
    space = np.linspace if spacing == "linspace" else np.geomspace
    values = [float(f"{value:.12g}") for value in space(first, last, count)]
    # An estimator's parameter may need whole numbers as such.
    whole = all(type(end) is int for end in arguments[:2]) and all(map(float.is_integer, values))
    return list(map(round, values)) if whole else values
