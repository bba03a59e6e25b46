"""Forecast the months after a fit's training window, and score each split that asks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, BoolArray, Float32Array, FloatArray
from hyperlens.evaluation.monthly import (
    DIVERGENCE_LIMIT,
    is_sane,
    loss_gain,
    month_scores,
    rank_scores,
    selection_gain,
)
from hyperlens.evaluation.volatility import log_likelihood, risk_return
from hyperlens.fitting.labels import kept_rows
from hyperlens.fitting.linear_losses import LinearLosses, moments_pay
from hyperlens.fitting.walk import Walk
from hyperlens.models.protocol import Predictor
from hyperlens.portfolios.sorts import SORTINGS, double_sort
from hyperlens.schedule import Split
from hyperlens.store.fits import IMPLEMENTATION, Outcome

_DECILES = 10
_CELLS_AT_ONCE = 300_000


@dataclass(frozen=True)
class _MonthForecasts:
    """A fit's output for one month. The first axis of each is the configuration."""

    forecasts: Float32Array
    volatility: Float32Array | None
    seed_gains: list[FloatArray]  # Each seed's own share of the CSSED.
    seed_spreads: list[FloatArray]  # And its long-short return, if there are several seeds.
    notes: list[dict[str, float]]

    @property
    def sane(self) -> BoolArray:
        """Whether each configuration has not diverged."""
        sane = is_sane(self.forecasts)
        if self.volatility is not None:
            sane &= is_sane(self.volatility) & (self.volatility.min(axis=1) > 0)
        return sane


class _Judged(NamedTuple):
    """A validation month's scores, by configuration."""

    rows: int
    squared_errors: FloatArray
    selection: FloatArray
    rank_ic: FloatArray


class Scorer:
    """Scores one fitted group on the splits that share it.

    With `mse_only`, validation skips the other criteria, and leaves them empty.
    """

    def __init__(
        self, walk: Walk, configs: int, names: Sequence[str], *, mse_only: bool = False
    ) -> None:
        self._walk, self._fit, self._matrix = walk, walk.fit, walk.matrix
        self._configs, self._names, self._mse_only = configs, names, mse_only
        self._judged: dict[range, _Judged] = {}
        self._path: dict[range, _MonthForecasts] = {}
        self._linear = None
        if walk.fit.coefficients is not None and moments_pay(walk.fit.coefficients):
            self._linear = LinearLosses(walk, walk.fit.coefficients)

    def outcomes(self, split: Split) -> list[Outcome]:
        """Each configuration's outcome on this split."""
        outcomes = [Outcome() for _ in range(self._configs)]
        if split.test:
            is_coming = split.test[-1] == self._matrix.coming_month
            fill = self._forecast_coming_month if is_coming else self._score_test_months
            fill(self._matrix.nonempty_months(split.test), outcomes)
        if split.validation:
            criteria = self._validate(split.validation).T.tolist()
            for outcome, (mse, selection, rank_ic) in zip(outcomes, criteria, strict=True):
                outcome.validation_mse = mse
                outcome.validation_selection = None if self._mse_only else selection
                outcome.validation_rank_ic = None if self._mse_only else rank_ic
                if not mse <= DIVERGENCE_LIMIT**2:
                    outcome.status, outcome.usable = "diverged", False
        return outcomes

    def _predict(self, predict: Predictor, month: range) -> Float32Array:
        features = self._walk.features(month)
        with np.errstate(all="ignore"):
            values = np.ascontiguousarray(predict(features), np.float32)
        if values.shape != (self._configs, len(features)):
            raise ValueError(
                f"predict returned shape {values.shape}, not {(self._configs, len(features))}"
            )
        return values

    def _forecast_in_full(self, month: range) -> _MonthForecasts:
        fit, returns = self._fit, self._walk.returns(month)
        forecasts = self._predict(fit.predict, month)
        scored = fit.predict_members if month.start != self._matrix.coming_month else None
        members = scored(self._walk.features(month)) if scored else ()
        return _MonthForecasts(
            forecasts,
            fit.predict_variance and np.sqrt(self._predict(fit.predict_variance, month)),
            [loss_gain(member, returns) for member in members],
            [rank_scores(m, returns)[1] if len(m) > 1 else np.zeros(0) for m in members],
            [dict(note) for note in fit.notes or [{}] * self._configs],
        )

    def _forecasts_for(self, month: range) -> _MonthForecasts:
        if self._fit.learn is None:
            return self._forecast_in_full(month)
        # A fit that learns cannot go back, so every month that it passes is kept.
        for step in self._matrix.nonempty_months(range(self._walk.known_before, month.stop)):
            if step not in self._path:
                self._path[step] = self._forecast_in_full(step)
        return self._path[month]

    def _validate(self, months: range) -> FloatArray:
        """Three rows: the pooled MSE, and the mean selection and rank correlation of a month."""
        mse = self._fit.validation_mse if self._linear is None else self._linear.mse(months)
        criteria = np.full((3, self._configs), np.nan)
        if mse is None or not self._mse_only:
            judged = filter(None, map(self._judge, self._matrix.nonempty_months(months)))
            rows, squared_errors, selection, rank_ic = zip(*judged, strict=True)
            criteria[0] = sum(squared_errors) / sum(rows)
            if not self._mse_only:
                criteria[1:] = np.mean(selection, axis=0), np.mean(rank_ic, axis=0)
        if mse is not None:
            criteria[0] = mse
        return criteria

    def _judge(self, month: range) -> _Judged | None:
        """A validation month's scores on the rows that the design leaves, if it leaves any."""
        if month not in self._judged:
            kept = kept_rows(self._matrix, month, self._walk.training)
            if not len(returns := self._walk.returns(month)[kept]):
                return None
            if self._fit.learn is None:
                forecasts = self._predict(self._fit.predict, month)
            else:
                forecasts = self._forecasts_for(month).forecasts
            forecasts = np.ascontiguousarray(forecasts[:, kept])
            gain = loss_gain(forecasts, returns)
            selection = rank_ic = np.zeros(len(gain))
            if not self._mse_only:
                selection, constant = selection_gain(forecasts, returns)
                rank_ic = rank_scores(forecasts, returns, constant)[0]
            self._judged[month] = _judged(returns, gain, selection, rank_ic)
        return self._judged[month]

    def _forecast_coming_month(self, months: list[range], outcomes: Sequence[Outcome]) -> None:
        """Keep only the last month's forecasts. The months before tell who has diverged."""
        sane = np.array([self._forecasts_for(month).sane for month in months])
        coming = self._forecasts_for(months[-1])
        for index, outcome in enumerate(outcomes):
            outcome.forecast, outcome.usable = coming.forecasts[index], bool(sane[0, index])
            outcome.status = "ok" if sane[:, index].all() else "diverged"
            outcome.volatility = None if coming.volatility is None else coming.volatility[index]

    def _score_test_months(self, months: list[range], outcomes: Sequence[Outcome]) -> None:
        by_month: list[_MonthForecasts] = []
        scores: list[tuple[Array, ...]] = []
        rows, first = sum(map(self._matrix.count, months)), 0
        forecasts = np.empty((self._configs, rows), np.float32)
        for month in months:
            current, returns = self._forecasts_for(month), self._walk.returns(month)
            of_month, first = forecasts[:, first : first + len(returns)], first + len(returns)
            of_month[:] = current.forecasts
            by_month.append(replace(current, forecasts=of_month))  # So that only one copy stays.
            scores.append((*_scores_in_parts(current.forecasts, returns), current.sane))
            if not any(self._walk.training.screen):  # A later split may validate on this month.
                self._judged[month] = _judged(returns, *scores[-1][:3])
        gain, selection, rank_ic, spread, constant, variance, sane = (
            np.column_stack(s) for s in zip(*scores, strict=True)
        )
        for index, outcome in enumerate(outcomes):
            outcome.gain, outcome.rank_ic = gain[index], rank_ic[index]
            outcome.selection, outcome.spread = selection[index], spread[index]
            outcome.constant, outcome.variance = constant[index], variance[index]
            outcome.forecast = forecasts[index]
            # Only the first month's features are known when validation makes its choice.
            outcome.usable = bool(sane[index, 0])
            outcome.status = "ok" if sane[index].all() else "diverged"
            self._add_details(outcome, index, months, by_month)

    def _add_details(
        self, outcome: Outcome, index: int, months: list[range], by_month: list[_MonthForecasts]
    ) -> None:
        outcome.details["notes"] = {k: float(v) for k, v in by_month[0].notes[index].items()}
        if self._fit.implementations:
            outcome.details[IMPLEMENTATION] = self._fit.implementations[index]
        if by_month[0].seed_gains:
            gains = np.sum([current.seed_gains[index] for current in by_month], axis=0)
            outcome.details["seed_gains"] = gains.tolist()
            spreads = np.array([current.seed_spreads[index] for current in by_month])
            if spreads.size and np.isfinite(spreads).all():
                sums = spreads.sum(axis=0), np.square(spreads).sum(axis=0)
                outcome.details["seed_spreads"] = np.array(sums).tolist()
        if self._fit.frequencies is not None:
            shares = zip(self._names, self._fit.frequencies[index].tolist(), strict=True)
            outcome.details["frequencies"] = {name: share for name, share in shares if share}
        if volatility := [
            current.volatility[index] for current in by_month if current.volatility is not None
        ]:
            outcome.volatility = np.concatenate(volatility)
        if volatility and outcome.status == "ok":
            monthly = [
                volatility_scores(current.forecasts[index], deviations, self._walk.returns(month))
                for month, current, deviations in zip(months, by_month, volatility, strict=True)
            ]
            outcome.details["monthly"] = {key: [m[key] for m in monthly] for key in monthly[0]}


def _scores_in_parts(forecasts: Float32Array, returns: FloatArray) -> Iterator[Array]:
    """As `month_scores`, a few configurations at a time so that they stay in the cache."""
    parts = np.array_split(forecasts, min(-(-forecasts.size // _CELLS_AT_ONCE), len(forecasts)))
    return map(np.concatenate, zip(*(month_scores(part, returns) for part in parts), strict=True))


def _judged(
    returns: FloatArray, gain: FloatArray, selection: FloatArray, rank_ic: FloatArray
) -> _Judged:
    """A forecast that is the same for all firms counts as having a rank correlation of 0."""
    squared_errors = (returns * returns).sum() - len(returns) * gain
    return _Judged(len(returns), squared_errors, selection, np.nan_to_num(rank_ic))


def volatility_scores(forecast: Array, volatility: Array, returns: FloatArray) -> dict[str, float]:
    """The likelihood, the correlation, and each double sort's equal-weighted top minus bottom."""
    scores = {
        "log_likelihood": log_likelihood(forecast, volatility, returns),
        "risk_return": risk_return(forecast, volatility)[0],
    }
    for sorting in SORTINGS:
        weights = double_sort(
            forecast, volatility, np.ones(len(returns)), _DECILES, dependent=sorting == "dependent"
        )
        held = weights[:, 0].any() and weights[:, -1].any()
        scores[sorting] = float(returns @ (weights[:, -1] - weights[:, 0])) if held else np.nan
    return scores
