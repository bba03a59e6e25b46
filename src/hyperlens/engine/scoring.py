"""Forecast the months after a fit's training window, and score each split that asks."""

from collections.abc import Sequence

import numpy as np

from hyperlens.arrays import Array, Float32Array, FloatArray
from hyperlens.evaluation.monthly import is_constant, loss_gain, rank_scores
from hyperlens.models.protocol import Fit
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.store.fits import Outcome

# A forecast of 10,000% a month is no forecast: the fit has diverged.
WILD = 100.0


class Scorer:
    """The fit is shown one month's features at a time, and never a return."""

    def __init__(self, fit: Fit, configs: int, matrix: Matrix, width: int) -> None:
        self._fit, self._configs, self._matrix, self._width = fit, configs, matrix, width
        self._gains: dict[range, FloatArray] = {}

    def outcomes(self, split: Split) -> list[Outcome]:
        notes = self._fit.notes or [{}] * self._configs
        outcomes = [Outcome(details={"notes": dict(note)} if split.test else {}) for note in notes]
        if split.test:
            self._test(split.test, outcomes)
            self._test_members(split.test, outcomes)
        if split.validation:
            for outcome, mse in zip(outcomes, self._validation_mse(split.validation), strict=True):
                outcome.validation_mse = float(mse)
                if not mse <= WILD**2:
                    outcome.status, outcome.usable = "diverged", False
        return outcomes

    def _forecast(self, month: range) -> tuple[Float32Array, FloatArray]:
        rows = self._matrix.rows(month)
        returns = self._matrix.returns[rows]
        with np.errstate(all="ignore"):
            made = self._fit.predict(self._matrix.features[rows, : self._width])
            forecasts = np.ascontiguousarray(made, np.float32)
        if forecasts.shape != (self._configs, len(returns)):
            raise ValueError(f"predict returned shape {forecasts.shape}")
        self._gains[month] = loss_gain(forecasts, returns)
        return forecasts, returns

    def _validation_mse(self, months: range) -> FloatArray:
        if self._fit.validation_mse is not None:
            return self._fit.validation_mse
        squares = np.zeros(self._configs)
        for month in self._matrix.filled(months):
            if month not in self._gains:
                self._forecast(month)
            returns = self._matrix.returns[self._matrix.rows(month)]
            squares += (returns * returns).sum() - len(returns) * self._gains[month]
        return squares / self._matrix.count(months)

    def _test(self, test: range, outcomes: Sequence[Outcome]) -> None:
        months = self._matrix.filled(test)
        kept = np.empty((self._configs, self._matrix.count(test)), np.float32)
        scores: list[tuple[Array, ...]] = []
        first = 0
        for month in months:
            forecasts, returns = self._forecast(month)
            kept[:, first : first + len(returns)] = forecasts
            first += len(returns)
            sane = np.abs(forecasts).max(axis=1) <= WILD
            ranked = rank_scores(forecasts, returns)
            scores.append((self._gains[month], *ranked, is_constant(forecasts), sane))
        gain, rank_ic, spread, constant, sane = (
            np.column_stack(s) for s in zip(*scores, strict=True)
        )
        for index, outcome in enumerate(outcomes):
            outcome.gain, outcome.rank_ic = gain[index], rank_ic[index]
            outcome.spread = spread[index]
            outcome.constant, outcome.forecast = constant[index], kept[index]
            # Only the first month's features are known when validation makes its choice.
            outcome.usable = bool(sane[index, 0])
            outcome.status = "ok" if sane[index].all() else "diverged"

    def _test_members(self, test: range, outcomes: Sequence[Outcome]) -> None:
        """Each seed's own share of the CSSED, for the spread across seeds."""
        if self._fit.predict_members is None:
            return
        monthly = []
        for rows in map(self._matrix.rows, self._matrix.filled(test)):
            members = self._fit.predict_members(self._matrix.features[rows, : self._width])
            monthly.append([loss_gain(own, self._matrix.returns[rows]) for own in members])
        for outcome, gains in zip(outcomes, zip(*monthly, strict=True), strict=True):
            outcome.details["seed_gains"] = np.sum(gains, axis=0).tolist()
