"""`run` and `predict` as users call them."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.engine.executor import ExecutorFactory
from hyperlens.engine.inline import InlineExecutor
from hyperlens.engine.on_ray import RayExecutor
from hyperlens.engine.warm_up import warming_up
from hyperlens.loading import Results
from hyperlens.prediction.month import PredictionRequest
from hyperlens.results.queries import Values
from hyperlens.runner.backtest import run_backtest
from hyperlens.runner.prediction import run_prediction
from hyperlens.runner.prepared import as_study
from hyperlens.runner.publishing import ReportPublisher
from hyperlens.spec.study import StudySource


def run(
    study_or_path: StudySource,
    data: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    progress: bool = True,
    inline: bool = False,
) -> Results:
    """Run whatever the study's folder does not hold yet, and write its report.

    Args:
        study_or_path: A study file, or a dict with the same keys.
        data: A pandas or polars frame, in place of `data.path`.
        out: The study folder; by default runs/NAME.
        cpus: How many of this machine's CPUs to use; by default all.
        address: A running Ray cluster to use instead.
        tracking_uri: An MLflow store to use instead of the one in the folder.
        progress: Whether to show progress on standard error.
        inline: Whether to fit in this process, without Ray. That suits small studies and debuggers.

    Returns:
        The study's results, as `load` gives them.

    Example:
        >>> study = {
        ...     "name": "example",
        ...     "data": {"simulate": {"kind": "market", "firms": 50, "months": 61}},
        ...     "schedule": {"test_start": "1983-01", "test_end": "1984-12", "validation": 12},
        ...     "models": {"lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.001, 0.01]}}},
        ... }
        >>> results = hyperlens.run(study, inline=True)
        >>> results.table("scorecard")["model"].to_list()
        ['lasso', 'all']
    """
    new_executor = executor_factory(cpus, address, progress=progress, inline=inline)
    study, new_publisher = (
        as_study(study_or_path),
        partial(ReportPublisher, tracking_uri=tracking_uri),
    )
    with nullcontext() if inline else warming_up(study):
        return run_backtest(study, data, out, new_executor, new_publisher)


def predict(
    study_or_path: StudySource,
    data: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    model: str | Sequence[str] | None = None,
    validation: int | None = None,
    design: Values | None = None,
    remedy: str = "winner",
    grid: bool = True,
    weights: bool | Values = False,
    trades: bool = False,
    strict: bool = False,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    progress: bool = True,
    inline: bool = False,
) -> pl.DataFrame:
    """Forecast the first month whose returns are not known, and add that to the track record.

    The forecasts are those that the backtest will give once the returns are in. If the folder
    has no finished run of this study, that comes first.

    Args:
        study_or_path: A study file, or a dict with the same keys.
        data: A pandas or polars frame, in place of `data.path`.
        out: The study folder; by default runs/NAME.
        model: One or several of the study's models; by default all.
        validation: One of the validation lengths; by default all.
        design: One of the study's designs, such as `{"target": "rank"}`; by default the first.
        remedy: The way of choosing: winner, mean, median, best_quarter, best_so_far or shrunk.
        grid: Whether to fit the whole grid, for its range and agreement.
        weights: True for the weights of the study's first portfolio rule, or the values in which
            the rule differs from that, such as `{"weighting": "value"}`.
        trades: Whether to add the trades from last month's drifted holdings to those weights, and
            their cost. A firm that is held and has left gets a row with no forecast.
        strict: Whether to raise `PredictionAlarm` if the data is stale, the track record has
            decayed, the study has a leak alarm, or a model has no forecast.
        cpus: How many of this machine's CPUs to use; by default all.
        address: A running Ray cluster to use instead.
        tracking_uri: An MLflow store to use instead of the one in the folder.
        progress: Whether to show progress on standard error.
        inline: Whether to fit in this process, without Ray. That suits small studies and debuggers.

    Returns:
        A row for each firm, model and validation length: id, month, model, validation_months,
        remedy, forecast, rank, quantile, grid_low, grid_high, agreement, and the model's skill.

    Example:
        >>> import polars as pl
        >>> rows = results.forecasts("lasso", validation=12).rename({"forecast": "signal"})
        >>> known = pl.when(pl.col("month") < "1984-12").then("return")  # The last is to come.
        >>> mine = {
        ...     "name": "mine",
        ...     "data": {"timing": "lagged"},
        ...     "schedule": {"test_start": "1984-07", "validation": 6},
        ...     "models": {"ols": {"family": "ols"}},
        ... }
        >>> hyperlens.predict(mine, rows.with_columns(known), inline=True)["month"][0]
        '1984-12'
    """
    new_executor = executor_factory(cpus, address, progress=progress, inline=inline)
    new_publisher = partial(ReportPublisher, tracking_uri=tracking_uri)
    request = PredictionRequest(model, validation, design, remedy, grid, weights, strict, trades)
    return run_prediction(study_or_path, data, out, request, new_executor, new_publisher)


def executor_factory(
    cpus: int | None, address: str | None, *, progress: bool, inline: bool
) -> ExecutorFactory:
    """Check the arguments that say where the work is done, and return what does it there."""
    if cpus is not None and (cpus < 1 or address is not None):
        raise InputError(f"cpus: {cpus} cannot be used. Give 1 or more, and not with an address.")
    if not inline:
        return partial(RayExecutor, cpus=cpus, address=address, progress=progress)
    if address is not None or cpus not in (None, 1):
        raise InputError(
            "inline: it fits in this one process, so it takes no address or cpus. Leave one out. "
            "For more threads, raise resources.cpus_per_trial."
        )
    return partial(InlineExecutor, progress=progress)
