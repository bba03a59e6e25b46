"""What a fitted model does with its features: losses from zeroing them, and their effects."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from hyperlens.analyses.winner import Winner
from hyperlens.common.arrays import Array, Float32Array, FloatArray
from hyperlens.common.months import format_month
from hyperlens.evaluation.cross_section import mean_correlations
from hyperlens.evaluation.monthly import loss_gain, rank_scores
from hyperlens.evaluation.volatility import log_likelihood
from hyperlens.models.protocol import Fit, Workspace
from hyperlens.panel.matrix import Matrix

_VALUES = np.arange(-10, 11) / 10
_GIVEN_VALUES = (-1.0, -0.5, 0.0, 0.5, 1.0)


@dataclass(frozen=True)
class Explainer:
    """Fits a winner again, and finds what each feature is worth to it and does in it."""

    winner: Winner
    given: tuple[str, ...]
    ranked: bool
    industry: str | None  # The name under which the dummies are zeroed together.

    def __call__(self, matrix: Matrix, workspace: Workspace) -> Iterator[pl.DataFrame]:
        """A frame per split. Rows with a `month` hold losses, and the others effects."""
        walk, _ = self.winner.refit(matrix, workspace)
        names = matrix.names[: matrix.characteristics]
        for split in self.winner.splits:
            months = matrix.nonempty_months(split.test)
            parts = list(self._effects(walk.fit, walk.features(months[0]), names))
            for month in months:
                losses = self._losses(walk.fit, walk.features(month), walk.returns(month), names)
                parts.append(losses.with_columns(month=pl.lit(format_month(month.start))))
            yield pl.concat(parts, how="diagonal_relaxed")

    def _at(self, ranks: Array | float, features: Float32Array, column: int) -> Array | float:
        """The values that stand at these ranks, from -1 to 1."""
        return ranks if self.ranked else np.quantile(features[:, column], (np.add(ranks, 1)) / 2)

    def _losses(
        self, fit: Fit, features: Float32Array, returns: FloatArray, names: tuple[str, ...]
    ) -> pl.DataFrame:
        whole = np.asarray(fit.predict(features), np.float32)

        def scores(shown: Float32Array) -> FloatArray:
            forecast, likelihood = np.asarray(fit.predict(shown), np.float32), np.nan
            if fit.predict_variance is not None:  # The mean stays whole, as in Ma and Yan.
                volatility = np.sqrt(fit.predict_variance(shown)[0])
                likelihood = log_likelihood(whole[0], volatility, returns)
            rank_ic = np.nan_to_num(rank_scores(forecast, returns)[0][0])
            return np.array([loss_gain(forecast, returns)[0], rank_ic, likelihood])

        def without(columns: int | slice) -> Float32Array:
            shown = features.copy()
            shown[:, columns] = self._at(0.0, features, columns) if isinstance(columns, int) else 0
            return shown

        groups: dict[str, int | slice] = {name: column for column, name in enumerate(names)}
        if self.industry is not None and features.shape[1] > len(names):
            groups[self.industry] = slice(len(names), None)
        lost = scores(features) - np.array([scores(without(group)) for group in groups.values()])
        columns = dict(zip(("gain", "rank_ic", "log_likelihood"), lost.T, strict=True))
        return pl.DataFrame({"feature": list(groups)} | columns)

    def _effects(
        self, fit: Fit, features: Float32Array, names: tuple[str, ...]
    ) -> Iterator[pl.DataFrame]:
        """Each feature's effect on a firm that is median in everything else, and in no industry."""
        median = np.zeros(features.shape[1], np.float32)
        median[: len(names)] = [self._at(0.0, features, column) for column in range(len(names))]
        seconds = [given for given in self.given if given in names] or names[: bool(self.given)]
        for column, name in enumerate(names):
            others = [given for given in seconds if given != name]
            cases = [(None, None), *((given, at) for given in others for at in _GIVEN_VALUES)]
            firms = np.tile(median, (len(cases), len(_VALUES), 1))
            firms[:, :, column] = self._at(_VALUES, features, column)
            for case_firms, (given, at) in zip(firms, cases, strict=True):
                if given is not None and at is not None:
                    case_firms[:, names.index(given)] = self._at(at, features, names.index(given))
            shown = firms.reshape(-1, len(median))
            # A score takes its scale from the month's real firms.
            among = np.vstack([shown, features]) if fit.is_relative else shown
            variance = fit.predict_variance(shown)[0] if fit.predict_variance else np.nan
            yield pl.DataFrame(
                [(name, value, *case) for case in cases for value in _VALUES.tolist()],
                {"feature": str, "value": float, "given": str, "given_value": float},
                orient="row",
            ).with_columns(
                forecast=np.asarray(fit.predict(among)[0, : len(shown)], float),
                volatility=np.sqrt(variance) * np.ones(len(shown)),
            )


def correlations(matrix: Matrix, workspace: Workspace) -> Iterator[pl.DataFrame]:
    """The characteristics' correlations across firms, averaged over months."""
    width = matrix.characteristics
    months = (
        matrix.features[matrix.rows(month), :width]
        for month in matrix.nonempty_months(matrix.months)
    )
    means = mean_correlations(months, width)
    yield pl.DataFrame({"feature": matrix.names[:width], "correlations": means})
