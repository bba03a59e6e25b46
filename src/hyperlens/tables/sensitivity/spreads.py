"""How far results spread with the design, the rules, hyperparameters, seeds and the sample."""

from collections.abc import Iterable, Iterator

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import sharpe_error
from hyperlens.spec.rules import RULE_KEYS
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.forecasts.paths import ScoredPaths, config_paths
from hyperlens.tables.forecasts.picks import ok_picks
from hyperlens.tables.frames import Row
from hyperlens.tables.sensitivity.configs import seed_spread
from hyperlens.tables.spec import table
from hyperlens.tables.trading.specifications import choice_levels, outcome_cube

# Each outcome's name in a sentence, and how to write a spread of it.
_OUTCOMES = {
    "sharpe": ("long-short Sharpe ratio", "{:.2f}", 1),
    "r2_oos": ("R²", "{:.2f} points", 100),
}
_SOURCES = {
    "design": "the design",
    "rules": "the portfolio rule",
    "hyperparameters": "hyperparameters",
    "seeds": "the seed",
    "sampling": "sampling",
}


@table(
    "spreads",
    row_per="outcome",
    columns=(
        Column("outcome", Unit.TEXT, "`sharpe` or `r2_oos`."),
        *(
            Column(name, Unit.NUMBER, f"Its standard deviation from {words}.")
            for name, words in _SOURCES.items()
        ),
        Column("sentence", Unit.TEXT, "The row in words."),
    ),
)
def spreads(study: ScoredStudy) -> Iterable[Row]:
    """An outcome's typical standard deviation when one source alone varies, and that in words."""
    rows = (_row(study, outcome) for outcome in _OUTCOMES)
    return [row for row in rows if row["sampling"] is not None]


def _row(study: ScoredStudy, outcome: str) -> Row:
    picks = [pick for pick in ok_picks(study) if pick.model.record.family != REFERENCE_FAMILY]
    across_designs: dict[tuple[str, int], list[float]] = {}
    for pick in picks:
        values = across_designs.setdefault((pick.name, pick.validation_months), [])
        values.extend(_usable(pick.path, outcome))
    grids = [(m, paths) for m in study.models.values() for paths in config_paths(study, m).values()]
    row: Row = {
        "design": _typical_deviation(map(np.array, across_designs.values())),
        "rules": _typical_deviation(_across_rules(study)) if outcome == "sharpe" else None,
        "hyperparameters": _typical_deviation(_usable(paths, outcome) for _, paths in grids),
        "seeds": _median(sd for grid in grids for sd in _across_seeds(*grid, outcome)),
        "sampling": _median(
            sharpe_error(p.path.spread[0]) if outcome == "sharpe" else p.path.metrics["r2_se"][0]
            for p in picks
        ),
    }
    return {"outcome": outcome, "sentence": _sentence(row, outcome)} | row


def _usable(paths: ScoredPaths, outcome: str) -> FloatArray:
    """The outcome of the paths that have a result. A constant forecast's Sharpe ratio is 0."""
    return np.asarray(np.nan_to_num(paths.metrics[outcome][paths.status == OK]))


def _across_rules(study: ScoredStudy) -> Iterable[FloatArray]:
    rules = int(np.prod([len(choice_levels(study)[key]) for key in RULE_KEYS]))
    return outcome_cube(study, "sharpe").reshape(-1, rules) if rules else []


def _across_seeds(model: StoredModel, paths: ScoredPaths, outcome: str) -> Iterator[float]:
    """For each ensemble, the outcome's standard deviation across its single nets."""
    months = len(model.calendar.months)
    for index in np.flatnonzero(paths.status == OK).tolist():
        if "seed_gains" not in model.scores.details(paths.rows[index, 0]):
            return
        sums = [model.scores.details(row).get("seed_spreads") for row in paths.rows[index]]
        if outcome == "r2_oos":
            yield seed_spread(model, paths, index)
        elif all(sums) and months > 1 and not paths.constant[index].all():
            total, squares = np.sum(np.array(sums), axis=0)
            variance = (squares - total**2 / months) / (months - 1)
            sharpe = total / months * np.sqrt(12 / np.where(variance > 0, variance, np.inf))
            yield sharpe.std(ddof=1)


def _typical_deviation(groups: Iterable[FloatArray]) -> float | None:
    known = (values[~np.isnan(values)] for values in groups)
    return _median(values.std(ddof=1) for values in known if len(values) > 1)


def _median(values: Iterable[float]) -> float | None:
    known = [value for value in values if np.isfinite(value)]
    return float(np.median(known)) if known else None


def _sentence(row: Row, outcome: str) -> str:
    name, form, scale = _OUTCOMES[outcome]
    *parts, last = [
        f"{form.format(scale * row[source])} from {words}"
        for source, words in _SOURCES.items()
        if row[source] is not None
    ] or [""]
    listing = f"{', '.join(parts)} and {last}" if parts else last
    seeds = (
        "; that from seeds is measured only for ensembles of nets" if row["seeds"] is None else ""
    )
    return f"The {name} has a standard deviation of {listing}{seeds}."
