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
def errors_at(document: Document, place: Place) -> Iterator[None]:
    """Turn a ValueError about a value into an error at its place in the study file."""
    try:
        yield
    except ValueError as error:
        raise document.error(place, str(error)) from None


def with_preset(
    raw_table: Mapping[str, Any],
    presets: Mapping[str, Mapping[str, Any]],
    family: Declaration,
    document: Document,
    place: Place,
) -> dict[str, Any]:
    """The preset that `raw_table` names, overridden by its other keys."""
    overrides = {key: value for key, value in raw_table.items() if key != "preset"}
    if "preset" not in raw_table:
        return overrides
    name = raw_table["preset"]
    if not isinstance(name, str) or name not in presets:
        advice = suggest(name, presets) if presets else "Leave it out, or write the values."
        raise document.error(place, f"family {family.name} has no preset {name!r}. {advice}")
    return {**presets[name], **overrides}


def read_grid(
    raw_grid: Mapping[str, Any], family: Declaration, document: Document, place: Place
) -> Grid:
    """Each hyperparameter's checked values, from a model's `grid` and its preset."""
    grid = {}
    for name, values in with_preset(raw_grid, family.grids, family, document, place).items():
        with errors_at(document, (*place, name)):
            grid[name] = read_values(family.kind(name), values)
    size = math.prod(len(values) for values in grid.values())
    if size > MAX_CONFIGS:
        raise document.error(
            place,
            f"{size:,} configurations are over the limit of {MAX_CONFIGS:,}. "
            "Use fewer values, or a `search`.",
        )
    return grid


def read_values(kind: Hyperparameter, raw_values: object) -> tuple[Value, ...]:
    """One hyperparameter's checked values, from a value, a list, a linspace or a geomspace."""
    if isinstance(raw_values, Mapping):
        raw_values = _expand_spacing(raw_values)
    if isinstance(raw_values, np.ndarray | range):
        raw_values = np.asarray(raw_values).tolist()
    values = [
        kind.check(v)
        for v in (raw_values if isinstance(raw_values, list | tuple) else [raw_values])
    ]
    if not values:
        raise ValueError("the list is empty. Give at least one value.")
    if len(set(values)) < len(values):
        duplicate = next(value for value in values if values.count(value) > 1)
        raise ValueError(f"{duplicate!r} is listed twice. Keep one.")
    return tuple(values)


def _expand_spacing(entry: Mapping[str, Any]) -> list[float]:
    spacings = ("linspace", "geomspace")
    if len(entry) != 1 or "low" in entry:
        raise ValueError(
            f"{dict(entry)!r} is not a set of values. Give a list or {{linspace: [first, last, "
            "count]}. A range with low and high belongs under search.space."
        )
    ((spacing, arguments),) = entry.items()
    if spacing not in spacings:
        raise ValueError(f"unknown key {spacing!r}. {suggest(spacing, spacings)}")
    if not isinstance(arguments, list | tuple) or len(arguments) != 3:
        raise ValueError(f"{spacing} got {arguments!r}. Give [first, last, count].")
    end_kind = Real(0.0, exclude_low=spacing == "geomspace")
    first, last = end_kind.check(arguments[0]), end_kind.check(arguments[1])
    count = int(Integer(1, high=MAX_CONFIGS).check(arguments[2]))
    make_values = np.linspace if spacing == "linspace" else np.geomspace
    values = [float(f"{value:.12g}") for value in make_values(first, last, count)]
    # An estimator's parameter may need whole numbers as such.
    all_integers = all(type(end) is int for end in arguments[:2]) and all(
        map(float.is_integer, values)
    )
    return list(map(round, values)) if all_integers else values
