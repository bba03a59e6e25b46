"""Validation as a query on stored losses: which configuration each refit picks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hyperlens.common.arrays import BoolArray, Float32Array, IntArray
from hyperlens.selection.choice import Evidence, choose
from hyperlens.selection.remedies import WINNER
from hyperlens.spec.design import Design, describe_design
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import FAILED, OK
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.paths import ScoredPaths, score_paths

_USUAL_VALIDATION = 24


@dataclass(frozen=True, eq=False)
class Pick:
    """What validation delivered for a model, a validation length and a design."""

    model: StoredModel
    validation_months: int
    design: Design
    path: ScoredPaths
    winners: IntArray  # Per refit, the configuration's index, or -1.
    validation_rows: IntArray  # Per refit, the row of the scores on which the winner won.
    evidence: list[Evidence]  # Per refit, what validation found of each configuration.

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
        record, details = self.model.record, self.model.scores.details
        return [
            record.winning_values(winner, details(row)) if winner >= 0 else {}
            for winner, row in zip(self.winners, self.path.rows[0], strict=True)
        ]


def validate(
    model: StoredModel, months: int, design: Design, allowed: BoolArray | None = None
) -> Pick:
    """Choose for each refit on its last `months`, among the `allowed` configurations."""
    scores, validating = model.scores, model.rows(design, months)
    forecasting = model.forecasting_rows(design, months)
    allowed = np.ones(len(validating), bool) if allowed is None else allowed
    refits = np.arange(validating.shape[1])
    winners, waiting, evidence = np.full(len(refits), -1), np.zeros(len(refits), bool), []
    for refit in refits:
        known = scores.evidence(validating[:, refit], forecasting[:, refit], design.select_by)
        evidence.append(known := replace(known, eligible=known.eligible & allowed))
        unfitted = np.minimum(validating[:, refit], forecasting[:, refit]) < 0
        # A usable result without this criterion's loss has yet to be made again.
        waiting[refit] = (unfitted & allowed).any() or np.isnan(known.losses[known.eligible]).any()
        if not waiting[refit] and len(members := choose(known, WINNER).members):
            winners[refit] = members[0]
    rows, validation_rows = (
        np.where(winners < 0, -1, of_all[winners, refits]) for of_all in (forecasting, validating)
    )
    status = np.where((winners < 0) & ~waiting, FAILED, scores.status[rows])
    path = score_paths(model, design, rows[None], status[None])
    return Pick(model, months, design, path, winners, validation_rows, evidence)


@cached
def all_picks(study: ScoredStudy) -> list[Pick]:
    """A pick for every model, design and validation length, whatever its status."""
    return [
        validate(model, months, design)
        for model in study.models.values()
        for design in study.designs
        for months in model.record.validations
    ]


@cached
def ok_picks(study: ScoredStudy) -> list[Pick]:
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


def usual_length(study: ScoredStudy) -> int | None:
    """The validation length that stands for the study: the nearest to 24 months.

    It is fixed by the study file, because the best length in hindsight would be one more search.
    """
    lengths = sorted(study.manifest.models[0].validations)
    return min(lengths, key=lambda months: abs(months - _USUAL_VALIDATION), default=None)


def usual_pick(study: ScoredStudy, model: str | None) -> Pick | None:
    """A model's pick at the `usual_length` and under the first design, if that is usable."""
    wanted = model, usual_length(study), study.designs[0]
    return next(
        (p for p in ok_picks(study) if (p.name, p.validation_months, p.design) == wanted), None
    )
