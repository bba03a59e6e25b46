"""Validation as a query on stored losses: which configuration each refit picks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hyperlens.common.arrays import BoolArray, Float32Array, FloatArray, IntArray
from hyperlens.search.validation import best_configs
from hyperlens.spec.design import Design, describe_design
from hyperlens.store.fits import validation_loss
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import FAILED, OK
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.paths import ScoredPaths, score_paths

_USUAL_VALIDATION = 24


@dataclass(frozen=True, eq=False)
class Pick:
    """What validation delivered for a model, a validation length and a design."""

    model: StoredModel
    validation_months: int
    design: Design
    path: ScoredPaths
    winners: IntArray  # Per refit, the configuration's index, or -1.
    judged: IntArray  # Per refit, the row of the scores on which the winner won.
    losses: FloatArray  # What validation minimised, shaped (configurations, refits).
    eligible: BoolArray  # Those that it could choose from, shaped alike.

    @property
    def name(self) -> str:
        """The model's name."""
        return self.model.record.name

    @property
    def labels(self) -> dict[str, Any]:
        """The columns that name this pick in a table."""
        return {
            "model": self.name,
            "validation_months": self.validation_months,
        } | self.design.labels

    @property
    def fits(self) -> tuple[int, ...]:
        """The rows of the scores that its forecasts come from."""
        return tuple(self.path.rows[0].tolist())

    @property
    def description(self) -> str:
        """How it was chosen, such as: validated on 24 months, target rank."""
        design = describe_design(self.design.labels, self.model.record.designs)
        return ", ".join([f"validated on {self.validation_months} months", *design])

    @cached_property
    def chosen(self) -> list[dict[str, Any]]:
        """The hyperparameters that won each refit; none where nothing did."""
        record = self.model.record

        def values(winner: int, row: int) -> dict[str, Any]:
            if winner < 0:
                return {}
            if record.search is None:
                return record.configs[winner].values
            return dict(self.model.scores.details(row)["chosen"])

        return list(map(values, self.winners, self.path.rows[0]))


def validate(
    model: StoredModel, months: int, design: Design, allowed: BoolArray | None = None
) -> Pick:
    """Choose for each refit on its last `months`, among the `allowed` configurations."""
    scores, judged = model.scores, model.rows(design, months)
    forecasting = model.forecasting_rows(design, months)
    # With one configuration there is no choice, and so no need for what it would be made by.
    losses = validation_loss(design.select_by if len(judged) > 1 else "mse", scores)[judged]
    allowed = np.ones(len(judged), bool) if allowed is None else allowed
    eligible = allowed[:, None] & scores.usable[judged] & scores.usable[forecasting]
    winners = best_configs(losses, eligible)
    # A usable result without a loss is of hyperlens 0.2, and has yet to be made again.
    missing = (np.minimum(judged, forecasting) < 0) | (eligible & np.isnan(losses))
    waiting = missing[allowed].any(axis=0)
    winners[waiting] = -1
    refits = np.arange(len(winners))
    rows, loss_rows = (np.where(winners < 0, -1, r[winners, refits]) for r in (forecasting, judged))
    status = np.where((winners < 0) & ~waiting, FAILED, scores.status[rows])
    path = score_paths(model, design, rows[None], status[None])
    return Pick(model, months, design, path, winners, loss_rows, losses, eligible)


@cached
def all_picks(study: StoredStudy) -> list[Pick]:
    """A pick for every model, design and validation length, whatever its status."""
    return [
        validate(model, months, design)
        for model in study.models.values()
        for design in study.designs
        for months in model.record.validations
    ]


@cached
def ok_picks(study: StoredStudy) -> list[Pick]:
    """The picks that are complete, and neither diverged nor failed."""
    return [pick for pick in all_picks(study) if pick.path.status[0] == OK]


@cached
def picked_forecasts(study: StoredStudy) -> Float32Array:
    """The forecasts of `ok_picks`, shaped (picks, test rows)."""
    rows = np.array([pick.path.rows[0] for pick in ok_picks(study)], np.int64)
    return study.forecasts(rows.reshape(-1, len(study.calendar.refits)))


def forecasts_of(study: StoredStudy, pick: Pick) -> Float32Array:
    """A pick's forecast for every test row."""
    forecasts: Float32Array = picked_forecasts(study)[ok_picks(study).index(pick)]
    return forecasts


@cached
def picked_volatilities(study: StoredStudy) -> dict[Pick, Float32Array]:
    """The volatility forecast for every test row, of each of `ok_picks` that has one."""
    return {
        pick: study.forecasts(pick.path.rows, volatility=True)[0]
        for pick in ok_picks(study)
        if study.has_volatility(pick.path.rows[0])
    }


def sortable_forecasts(study: StoredStudy, pick: Pick) -> Float32Array:
    """A pick's forecasts, made exactly the same in the months in which they differ by noise."""
    return flattened(forecasts_of(study, pick), pick.path.constant[0], study.calendar.starts)


def flattened(forecasts: Float32Array, constant: BoolArray, starts: IntArray) -> Float32Array:
    """The forecasts, with each month that is marked `constant` set to its first."""
    if not constant.any():
        return forecasts
    firms = np.diff(starts)
    return np.where(np.repeat(constant, firms), np.repeat(forecasts[starts[:-1]], firms), forecasts)


def usual_length(study: StoredStudy) -> int | None:
    """The validation length that stands for the study: the nearest to 24 months.

    It is fixed by the study file, because the best length in hindsight would be one more search.
    """
    lengths = sorted(study.manifest.models[0].validations)
    return min(lengths, key=lambda months: abs(months - _USUAL_VALIDATION), default=None)


def usual_pick(study: StoredStudy, model: str | None) -> Pick | None:
    """A model's pick at the `usual_length` and under the first design, if that is usable."""
    wanted = model, usual_length(study), study.designs[0]
    return next(
        (p for p in ok_picks(study) if (p.name, p.validation_months, p.design) == wanted), None
    )
