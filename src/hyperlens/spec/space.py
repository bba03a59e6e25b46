"""A model's `search`, resolved into ranges, choices and a prior."""

from collections.abc import Mapping

from hyperlens.common.text import suggest
from hyperlens.spec import schema
from hyperlens.spec.document import Document, Place
from hyperlens.spec.fields import Section
from hyperlens.spec.grid import Grid, errors_at, read_values, with_preset
from hyperlens.spec.hyperparameters import Declaration, Flag, Hyperparameter, Value


class Range(Section):
    """An interval to search, of whole numbers if its ends are whole."""

    low: int | float
    high: int | float
    log: bool = False


class JointPrior(Section):
    """A checked prior on two hyperparameters, with its preset filled in."""

    between: tuple[str, str]
    correlation: float
    kappa: float


Dimension = Range | tuple[Value, ...]


class SearchSpec(Section):
    """A checked search: the dimensions that it searches, and the values that it keeps fixed."""

    trials: int
    pruning: bool
    space: dict[str, Dimension]
    prior: JointPrior | None
    fixed: dict[str, Value]


def read_search(
    search: schema.Search, grid: Grid, family: Declaration, document: Document, model: Place
) -> SearchSpec:
    """Check a model's `search` and expand its presets. The `grid` gives fixed values."""
    place = (*model, "search", "space")
    raw_space = search.space
    if raw_space is None and search.prior is not None and "baseline" in family.spaces:
        raw_space = {"preset": "baseline"}
    for name, values in grid.items():
        if len(values) > 1 or name in (raw_space or {}):
            raise document.error(
                (*model, "grid", name),
                f"beside a search, the grid only fixes what is not searched. Give {name} one "
                "value here, or list it under search.space alone.",
            )
    fixed = {name: values[0] for name, values in grid.items()}
    space = {}
    for name, entry in with_preset(raw_space or {}, family.spaces, family, document, place).items():
        with errors_at(document, (*place, name)):
            dimension = _read_dimension(family.kind(name), entry)
        if not isinstance(dimension, Range) and len(dimension) == 1:
            fixed.setdefault(name, dimension[0])
        elif name not in fixed:
            space[name] = dimension
    if not space:
        presets = f", or a preset: {', '.join(family.spaces)}" if family.spaces else ""
        raise document.error(
            place, f"there is nothing to search. Give {{NAME: {{low: 1, high: 6}}}}{presets}."
        )
    prior = None
    if search.prior is not None:
        prior = _read_prior(search.prior, space, family, document, (*model, "search", "prior"))
    return SearchSpec(
        trials=search.trials,
        pruning=search.pruning,
        # Sorted, so that the order of lines in the study file does not change the proposals.
        space=dict(sorted(space.items())),
        prior=prior,
        fixed={name: value for name, value in family.complete(fixed).items() if name not in space},
    )


def _read_dimension(kind: Hyperparameter, entry: object) -> Dimension:
    if not isinstance(entry, Mapping) or {"linspace", "geomspace"} & set(entry):
        return read_values(kind, entry)
    for key in entry:
        if key not in Range.model_fields:
            raise ValueError(f"unknown key {key!r}. {suggest(key, Range.model_fields)}")
    if "low" not in entry or "high" not in entry:
        raise ValueError(f"{dict(entry)!r} is not a range. Give both low and high.")
    return _checked_range(
        kind.check(entry["low"]), kind.check(entry["high"]), entry.get("log", False)
    )


def _checked_range(low: Value, high: Value, log: object) -> Range:
    if isinstance(low, str | bool) or isinstance(high, str | bool):
        raise ValueError(f"there is no range from {low!r} to {high!r}. List the choices instead.")
    if low >= high:
        raise ValueError(f"low ({low}) is not below high ({high}). Swap them, or give one value.")
    if Flag().check(log) and low <= 0:
        raise ValueError(f"a log scale cannot start at {low}. Raise low above 0, or drop `log`.")
    if type(low) is not type(high):
        low, high = float(low), float(high)
    return Range(low=low, high=high, log=Flag().check(log))


def _read_prior(
    prior: schema.Prior,
    space: dict[str, Dimension],
    family: Declaration,
    document: Document,
    place: Place,
) -> JointPrior:
    """Check the prior and expand its preset.

    With `log`, it also puts its two ranges of `space` on a log scale.
    """
    keys = with_preset(prior.model_dump(exclude_none=True), family.priors, family, document, place)
    between = tuple(keys.get("between", ()))
    if len(between) != 2 or between[0] == between[1]:
        raise document.error(
            (*place, "between"),
            f"a prior joins two hyperparameters, not {list(between)}. Name two.",
        )
    if "correlation" not in keys:
        raise document.error(place, "a prior needs a `correlation`. Add one, from -0.99 to 0.99.")
    ranges = {name: entry for name, entry in space.items() if isinstance(entry, Range)}
    with errors_at(document, (*place, "between")):
        for name in between:
            if name not in ranges:
                raise ValueError(
                    f"{name!r} has no range in search.space. Give it a low and a high there. "
                    + suggest(name, ranges)
                )
            low, high = ranges[name].low, ranges[name].high
            space[name] = _checked_range(low, high, ranges[name].log or prior.log)
    return JointPrior(between=between, correlation=keys["correlation"], kappa=prior.kappa)
