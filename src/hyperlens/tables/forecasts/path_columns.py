"""The columns that score a forecast, shared by the tables `configs` and `validated`."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray, IntArray
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import sharpe_ratio
from hyperlens.evaluation.metrics import SCORE_METRICS
from hyperlens.portfolios.sorts import SORTINGS
from hyperlens.spec.design import Design
from hyperlens.store.manifest import ModelRecord
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import STATUSES
from hyperlens.tables.forecasts.paths import ScoredPaths
from hyperlens.tables.frames import Row, finite

VOLATILITY_COLUMNS = (
    Column(
        "log_likelihood",
        Unit.STATISTIC,
        "Of a model that forecasts volatility: the mean log likelihood of a return.",
    ),
    Column(
        "likelihood_gain",
        Unit.STATISTIC,
        "Its gain on the constant variance that is best in hindsight.",
    ),
    Column(
        "risk_return",
        Unit.RATIO,
        "The mean monthly correlation of its forecasts of return and of volatility.",
    ),
    Column(
        "sharpe_independent",
        Unit.RATIO,
        "The Sharpe ratio of its independent double sort, equal-weighted.",
    ),
    Column(
        "sharpe_dependent",
        Unit.RATIO,
        "The Sharpe ratio of its dependent double sort, equal-weighted.",
    ),
)
NONZERO_COUNT = Column(
    "nonzero_count", Unit.STATISTIC, "How many of a linear model's coefficients are not zero."
)


def metric_columns(paths: ScoredPaths, index: int = 0) -> Row:
    """One path's status and metrics."""
    row: Row = {"status": STATUSES[paths.status[index]]}
    for metric in SCORE_METRICS:
        value = finite(paths.metrics[metric.name][index])
        row[metric.name] = bool(value) if metric.unit is Unit.FLAG and value is not None else value
    return row


def volatility_metrics(
    model: StoredModel, paths: ScoredPaths, index: int, details: list[Row]
) -> Row:
    """One path's likelihood and double sorts, if its family forecasts volatility."""
    if not all("monthly" in entry for entry in details):
        return {}
    zero, refits = model.calendar.benchmark, [entry["monthly"] for entry in details]
    monthly = {name: np.concatenate([refit[name] for refit in refits]) for name in refits[0]}
    for name, if_constant in {"risk_return": np.nan, **dict.fromkeys(SORTINGS, 0.0)}.items():
        monthly[name][paths.constant[index] & ~np.isnan(monthly[name])] = if_constant
    likelihood = np.average(monthly["log_likelihood"], weights=zero.firms)
    # That of the constant variance which is best in hindsight.
    constant = (
        -np.log(2 * np.pi * np.e * np.average(zero.mse - paths.gain[index], 0, zero.firms)) / 2
    )
    related = monthly["risk_return"][~np.isnan(monthly["risk_return"])]
    scores = {"log_likelihood": likelihood, "likelihood_gain": likelihood - constant}
    scores["risk_return"] = related.mean() if len(related) else np.nan
    scores |= {f"sharpe_{sorting}": sharpe_ratio(monthly[sorting]) for sorting in SORTINGS}
    return {name: finite(value) for name, value in scores.items()}


def note_columns(model: StoredModel, paths: ScoredPaths, index: int) -> Row:
    """What the family noted of one path, averaged over refits.

    With it come its volatility metrics, and the first failure's message.
    """
    details = [model.scores.details(row) for row in paths.rows[index]]
    notes = [entry["notes"] for entry in details if entry.get("notes")]
    means = {name: fmean(note[name] for note in notes) for name in (notes[0] if notes else ())}
    means |= volatility_metrics(model, paths, index, details)
    return means | {"message": next((d["message"] for d in details if "message" in d), None)}


def nonzero_counts(model: StoredModel, design: Design, rows: IntArray) -> FloatArray:
    """For a path's fit at each refit, how many coefficients are not zero; NaN if it has none."""
    shares = [
        model.scores.details(row).get("notes", {}).get("nonzero_share", np.nan) for row in rows
    ]
    widths = model.record.set_widths.get(design.feature_set or "", model.record.widths)
    return np.asarray(np.round(np.multiply(shares, widths or np.nan)), float)


def cap_name(record: ModelRecord) -> str | None:
    """The hyperparameter that caps the epochs or rounds of a family that stops early."""
    names = {*record.configs[0].values, *record.varied} if record.stops_early else ()
    return next((name for name in ("epochs", "trees") if name in names), None)


def capped_refits(model: StoredModel, rows: IntArray, values: Sequence[Row]) -> BoolArray:
    """Whether each of these stored fits was best in the last tenth of the steps that it may take.

    `values` holds each fit's hyperparameters. The family must have a `cap_name`.
    """
    cap = cap_name(model.record) or ""
    steps = [model.scores.details(row).get("notes", {}).get("best_step", 0) for row in rows]
    return np.array([step > 0.9 * config[cap] for step, config in zip(steps, values, strict=True)])


def model_labels(model: StoredModel) -> Row:
    """The columns that name a model."""
    return {"model": model.record.name, "family": model.record.family}
