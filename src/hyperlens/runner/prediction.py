"""Forecast a study's coming month, after any backtest that this needs."""

import os
from collections.abc import Sequence
from typing import Any

import polars as pl

from hyperlens.common.errors import PredictionAlarm, log
from hyperlens.common.months import format_month
from hyperlens.engine.executor import ExecutorFactory
from hyperlens.engine.inline import InlineExecutor
from hyperlens.fitting.worker import Task
from hyperlens.prediction.alarms import raise_alarms
from hyperlens.prediction.month import ComingMonth, PredictionRequest
from hyperlens.prediction.prerequisites import announce_skill
from hyperlens.results import StudyResults
from hyperlens.results.opening import open_folder
from hyperlens.runner.backtest import run_backtest
from hyperlens.runner.prepared import as_study, folder_of
from hyperlens.runner.publishing import Publisher, PublisherFactory
from hyperlens.spec.study import StudySource


def run_prediction(
    source: StudySource,
    data: Any,
    out: str | os.PathLike[str] | None,
    request: PredictionRequest | None = None,
    new_executor: ExecutorFactory = InlineExecutor,
    new_publisher: PublisherFactory = Publisher,
) -> pl.DataFrame:
    """Record the forecasts for the first month without returns, and return them.

    By default the work is done in this process, and no report or MLflow run is made of it.
    """
    study = as_study(source)
    folder = folder_of(study, out)
    request = request or PredictionRequest()
    coming = ComingMonth(study, data, folder, request)
    if reason := coming.why_run_first():
        log.info("The backtest runs first, since %s.", reason)
        run_backtest(study, data, folder.path, new_executor, new_publisher)
    with folder.locked(), new_publisher(folder) as publisher:
        results = StudyResults(open_folder(folder.path))
        skills = dict(results.table("scorecard")["model", "skill"].rows())
        with new_executor(study) as executor:

            def perform(tasks: Sequence[Task]) -> None:
                month = format_month(coming.month)
                executor.run(tasks, "Forecasting", month, lambda _, files: folder.add(files))

            executor.load(coming.matrix, coming.plan.imports)
            table = coming.predict(skills, perform)
        recorded = publisher.finish()
    announce_skill(results, table["model"].unique().to_list(), coming.panel)
    if (alarms := raise_alarms(coming, recorded, table)) and request.strict:
        raise PredictionAlarm(alarms, table)
    return table
