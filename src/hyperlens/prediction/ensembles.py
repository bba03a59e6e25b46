"""An ensemble's coming month: its members forecast first, and it combines them as it has so far."""

from dataclasses import replace

import numpy as np

from hyperlens.fitting.plan import Plan
from hyperlens.fitting.sources.ensemble import EnsembleSource
from hyperlens.fitting.sources.external import FileSource
from hyperlens.panel.matrix import Matrix
from hyperlens.prediction.jobs import PredictionJob
from hyperlens.selection.remedies import WINNER
from hyperlens.store.manifest import EnsembleRecord
from hyperlens.store.scores import Scores
from hyperlens.store.study import StoredStudy, read_forecasts
from hyperlens.tables.forecasts.ensembles import MemberMonth, combine, member_months, member_picks


def member_jobs(job: PredictionJob) -> list[PredictionJob]:
    """Return the jobs for the picks that a job combines. Only an ensemble has any."""
    members = job.source.members if isinstance(job.source, EnsembleSource) else []
    return [replace(job, source=member, remedy=WINNER, whole_grid=False) for member in members]


def combined_source(
    job: PredictionJob, backtest: StoredStudy, scores: Scores, plan: Plan, matrix: Matrix
) -> FileSource:
    """Return an ensemble's forecasts up to the coming month, once its `member_jobs` are fitted."""
    record, month = job.record, matrix.months[-1:]
    assert isinstance(record, EnsembleRecord)
    assert job.validation_months is not None
    # Row -1 stands for a member that has no winner.
    winners = [
        next(iter(member.forecast_rows(scores)[member.choice(scores).members]), -1)
        for member in member_jobs(job)
    ]
    coming = MemberMonth(
        month.start,
        read_forecasts(backtest.folder, scores, np.array(winners), matrix.count(month)),
        matrix.returns[matrix.rows(month)],
        matrix.returns[matrix.rows(job.refit.past)].mean(),
    )
    picks = member_picks(backtest, record, job.design, job.validation_months)
    given = combine(record, [*member_months(backtest, picks), coming], plan.test_months)
    return FileSource(record, job.source.splits, given, plan.first_month)
