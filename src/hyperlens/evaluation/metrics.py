"""Every metric that scores a forecast over the test period.

A metric that is added to `METRICS` becomes a column of the tables `configs`, `validated` and
`remedies`, and a metric in MLflow. With a `label`, grids can also be compared and drawn by it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import Benchmark, diebold_mariano, newey_west_error, sharpe_ratio
from hyperlens.evaluation.monthly import information_from
from hyperlens.evaluation.parts import R2_PARTS, split_gain, t_beyond_rounding


def _unknown() -> FloatArray:
    return np.empty((0, 0))


@dataclass(frozen=True, kw_only=True)
class MonthlyScores:
    """The monthly series behind the metrics, each shaped (forecasts, months).

    A series may be left out if no metric that needs it is asked for.
    """

    benchmark: Benchmark
    mean_gain: FloatArray  # The gain of the mean return that was known, shaped (months,).
    gain: FloatArray  # The zero forecast's mean squared error less the forecast's.
    selection: FloatArray  # The part of that from telling firms apart.
    variance: FloatArray = field(default_factory=_unknown)  # Of the forecast, across firms.
    rank_ic: FloatArray = field(default_factory=_unknown)
    is_constant: FloatArray = field(default_factory=_unknown)  # 1, 0, or NaN without a forecast.
    # The top decile's return less the bottom one's: equal- and value-weighted, gross and net.
    spread: FloatArray = field(default_factory=_unknown)
    net_spread: FloatArray = field(default_factory=_unknown)
    value_spread: FloatArray = field(default_factory=_unknown)
    net_value_spread: FloatArray = field(default_factory=_unknown)

    @property
    def constant(self) -> BoolArray:
        """Whether each forecast gave all firms the same value in each month."""
        return np.asarray(self.is_constant == 1)

    @property
    def covariance(self) -> FloatArray:
        """Across firms, that of each forecast with the returns."""
        return (self.selection + self.variance) / 2

    @property
    def information(self) -> FloatArray:
        """The return to one standard deviation of each forecast, whatever its scale."""
        return information_from(self.selection, self.variance)

    @property
    def parts(self) -> dict[str, FloatArray]:
        """The three parts of the gain, by the name of their R²."""
        return split_gain(self.gain, self.selection, self.mean_gain)

    def over(self, months: slice) -> "MonthlyScores":
        """Return the same scores for some of the months."""
        benchmark = Benchmark(self.benchmark.mse[months], self.benchmark.firms[months])
        series = {name: getattr(self, name)[:, months] for name in SERIES}
        return MonthlyScores(benchmark=benchmark, mean_gain=self.mean_gain[months], **series)


#: The names of the series that each forecast has of its own.
SERIES = [
    each.name for each in fields(MonthlyScores) if each.name not in ("benchmark", "mean_gain")
]


@dataclass(frozen=True, kw_only=True)
class Metric(Column):
    """A column that is one monthly series, reduced to a number for each forecast."""

    series: Callable[[MonthlyScores], FloatArray]
    reduce: Callable[[FloatArray, MonthlyScores], FloatArray]
    heading: str = ""  # Above its column on a page, if that is not its name.
    label: str = ""  # In a sentence or a menu.
    axis: str = ""  # The title of its axis in a figure, if that is not its label.
    in_report: bool = True  # Whether the report draws grids by it too, and not only the app.
    needs_trading: bool = False  # Whether its series takes a pass over the stored forecasts.

    def of(self, scores: MonthlyScores) -> FloatArray:
        """Return the metric of each forecast. It is not finite where it is undefined."""
        with np.errstate(all="ignore"):
            return self.reduce(self.series(scores), scores)


def _r2(gain: FloatArray, scores: MonthlyScores) -> FloatArray:
    """Eq. 17 of the core paper, in which all months weigh the same."""
    return np.asarray(gain.sum(axis=1) / scores.benchmark.mse.sum())


def _pooled_r2(gain: FloatArray, scores: MonthlyScores) -> FloatArray:
    zero = scores.benchmark
    return np.asarray((gain * zero.firms).sum(axis=1) / (zero.mse @ zero.firms))


def _if_sound(values: FloatArray, scores: MonthlyScores) -> FloatArray:
    """The values, but NaN for a forecast that diverged or is missing in some month."""
    return np.where(np.isfinite(scores.gain).all(axis=1), values, np.nan)


def _mean_of_known(monthly: FloatArray, scores: MonthlyScores) -> FloatArray:
    return _if_sound(np.nansum(monthly, axis=1) / np.isfinite(monthly).sum(axis=1), scores)


def _sharpe(returns: FloatArray, scores: MonthlyScores) -> FloatArray:
    return _if_sound(sharpe_ratio(returns), scores)


_ALL = (
    Metric(
        "r2_oos",
        Unit.R2,
        "The out-of-sample R² against a zero forecast. All months weigh the same.",
        series=lambda scores: scores.gain,
        reduce=_r2,
        heading="R²",
        label="R²",
        axis="Out-of-sample R² (%)",
    ),
    Metric(
        "r2_pooled",
        Unit.R2,
        "The out-of-sample R², with all firm-months weighing the same.",
        series=lambda scores: scores.gain,
        reduce=_pooled_r2,
    ),
    Metric(
        "dm",
        Unit.RATIO,
        "The Diebold-Mariano statistic against a zero forecast.",
        series=lambda scores: scores.gain,
        reduce=lambda gain, _: diebold_mariano(gain),
        heading="DM",
    ),
    Metric(
        "cssed",
        Unit.STATISTIC,
        "The sum over months of the mean squared error that it saves on a zero forecast.",
        series=lambda scores: scores.gain,
        reduce=lambda gain, _: gain.sum(axis=1),
        heading="CSSED",
    ),
    Metric(
        "rank_ic",
        Unit.RANK_CORRELATION,
        "The mean monthly rank correlation of forecasts and returns.",
        series=lambda scores: scores.rank_ic,
        reduce=_mean_of_known,
        heading="rank IC",
        label="rank IC",
        axis="Mean monthly rank correlation",
    ),
    Metric(
        "sharpe",
        Unit.RATIO,
        "The annualised Sharpe ratio of the top decile minus the bottom, equal-weighted.",
        series=lambda scores: scores.spread,
        reduce=_sharpe,
        heading="Sharpe",
        label="Sharpe ratio",
        axis="Long-short Sharpe ratio (annualised)",
    ),
    Metric(
        "r2_se",
        Unit.R2,
        "The Newey-West standard error of `r2_oos`.",
        series=lambda scores: scores.gain,
        reduce=lambda gain, scores: newey_west_error(gain) / scores.benchmark.mse.mean(),
    ),
    Metric(
        "constant",
        Unit.FLAG,
        "Whether it gives all firms the same forecast in every month.",
        series=lambda scores: scores.is_constant,
        reduce=lambda flags, _: flags.min(axis=1),
    ),
    Metric(
        "constant_share",
        Unit.SHARE,
        "The share of months in which it gives all firms the same forecast.",
        series=lambda scores: scores.is_constant,
        reduce=lambda flags, _: flags.mean(axis=1),
    ),
    Metric(
        "r2_from_mean",
        Unit.R2,
        "The part of R² that the mean return, as known at each refit, has by itself.",
        series=lambda scores: scores.parts["r2_from_mean"],
        reduce=_r2,
    ),
    Metric(
        "r2_from_timing",
        Unit.R2,
        "The part of R² from forecasting each month's mean return.",
        series=lambda scores: scores.parts["r2_from_timing"],
        reduce=_r2,
    ),
    Metric(
        "r2_from_selection",
        Unit.R2,
        "The part of R² from telling firms apart.",
        series=lambda scores: scores.selection,
        reduce=_r2,
        heading="from selection",
        label="selection R²",
        axis="R² from selection (%)",
    ),
    Metric(
        "dm_timing",
        Unit.RATIO,
        "The Diebold-Mariano statistic of the part from timing.",
        series=lambda scores: scores.parts["r2_from_timing"],
        reduce=lambda gain, scores: t_beyond_rounding(gain, scores.benchmark.mse.mean()),
    ),
    Metric(
        "dm_selection",
        Unit.RATIO,
        "The Diebold-Mariano statistic of the part from selection.",
        series=lambda scores: scores.selection,
        reduce=lambda gain, _: diebold_mariano(gain),
    ),
    Metric(
        "information",
        Unit.INFORMATION,
        "The mean monthly return to one standard deviation of the forecast, whatever its scale.",
        series=lambda scores: scores.information,
        reduce=lambda monthly, scores: _if_sound(monthly.mean(axis=1), scores),
        label="information",
        axis="Information (% a month)",
    ),
    Metric(
        "information_t",
        Unit.RATIO,
        "The Newey-West t of `information`.",
        series=lambda scores: scores.information,
        reduce=lambda monthly, _: diebold_mariano(monthly),
        label="t of information",
        in_report=False,
    ),
    Metric(
        "calibration",
        Unit.RATIO,
        "The slope of returns on the forecast: 1 if it has the right size, and less if too large.",
        series=lambda scores: scores.covariance,
        reduce=lambda covariance, scores: covariance.sum(axis=1) / scores.variance.sum(axis=1),
        label="calibration",
        axis="Calibration (1 is the right size)",
        in_report=False,
    ),
    Metric(
        "net_sharpe",
        Unit.RATIO,
        "`sharpe` after trading costs.",
        series=lambda scores: scores.net_spread,
        reduce=_sharpe,
        label="net Sharpe ratio",
        axis="Sharpe ratio after costs",
        needs_trading=True,
    ),
    Metric(
        "value_sharpe",
        Unit.RATIO,
        "`sharpe` with value weights.",
        series=lambda scores: scores.value_spread,
        reduce=_sharpe,
        label="value-weighted Sharpe ratio",
        axis="Value-weighted Sharpe ratio",
        needs_trading=True,
    ),
    Metric(
        "net_value_sharpe",
        Unit.RATIO,
        "`sharpe` with value weights, and after trading costs.",
        series=lambda scores: scores.net_value_spread,
        reduce=_sharpe,
        label="net value-weighted Sharpe ratio",
        axis="Value-weighted, after costs",
        needs_trading=True,
    ),
)

METRICS = {metric.name: metric for metric in _ALL}
SCORE_METRICS = tuple(metric for metric in _ALL if not metric.needs_trading)
TRADING_METRICS = tuple(metric for metric in _ALL if metric.needs_trading)
PART_METRICS = tuple(METRICS[name] for name in (*R2_PARTS, "dm_timing", "dm_selection"))
#: Those by which the configurations of a grid can be compared, with like units together.
GRID_METRICS = {m.name: m for unit in Unit for m in _ALL if m.label and m.unit is unit}


def measure(
    scores: MonthlyScores, metrics: Iterable[Metric] = SCORE_METRICS
) -> dict[str, FloatArray]:
    """Return these metrics of each forecast, by name."""
    return {metric.name: metric.of(scores) for metric in metrics}
