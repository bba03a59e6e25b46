"""`predict`: a study's forecasts for the coming month."""

import os
from collections.abc import Sequence
from typing import Any

import polars as pl

from hyperlens.coming.backtest import announce_skill
from hyperlens.coming.month import Asked, ComingMonth
from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.engine.cluster import LazyRay
from hyperlens.engine.executor import Executor
from hyperlens.fitting.worker import Unit
from hyperlens.models.registry import FAMILIES
from hyperlens.results.opening import load_tables
from hyperlens.results.queries import Values
from hyperlens.runner.backtest import check_cpus, run
from hyperlens.runner.conclude import concluding
from hyperlens.runner.prepared import folder_of
from hyperlens.spec.study import StudySource, read_study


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
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    progress: bool = True,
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
        cpus: How many of this machine's CPUs to use; by default all.
        address: A running Ray cluster to use instead.
        tracking_uri: An MLflow store to use instead of the one in the folder.
        progress: Whether to show progress on standard error.

    Returns:
        A row for each firm, model and validation length: id, month, model, validation_months,
        remedy, forecast, rank, quantile, grid_low, grid_high, agreement, and the model's skill.
    """
    check_cpus(cpus, address)
    study = read_study(study_or_path, FAMILIES)
    folder = folder_of(study, out)
    coming = ComingMonth(
        study, data, folder, Asked(model, validation, design, remedy, grid, weights)
    )
    if reason := coming.why_run_first():
        log.info("The backtest runs first, since %s.", reason)
        where: dict[str, Any] = {"cpus": cpus, "address": address, "tracking_uri": tracking_uri}
        run(study_or_path, data, folder.path, **where, progress=progress)
    with folder.locked(), concluding(folder, tracking_uri) as (_, conclude):
        results = load_tables(folder.path)
        skills = dict(results.table("scorecard")["model", "skill"].rows())
        ray = LazyRay(cpus, address)
        with Executor(
            study, coming.matrix, coming.plan.imports, ray, progress=progress
        ) as executor:

            def perform(units: Sequence[Unit]) -> None:
                month = format_month(coming.month)
                executor.run(units, "Forecasting", month, lambda _, files: folder.add(files))

            table = coming.predict(skills, perform)
        conclude()
    announce_skill(results, table["model"].unique().to_list(), coming.panel)
    return table
