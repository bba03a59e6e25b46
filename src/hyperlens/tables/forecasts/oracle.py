"""The score of the true expected return, which only a simulated panel knows."""

import numpy as np

from hyperlens.evaluation.metrics import SCORE_METRICS, MonthlyScores, measure
from hyperlens.evaluation.monthly import month_scores
from hyperlens.store.aggregates import fact
from hyperlens.store.study import ScoredStudy, StoredStudy, cached


@cached
def oracle(study: ScoredStudy) -> dict[str, float] | None:
    """The metrics of the true expected return as a forecast, if the panel has it."""
    return study.saved.oracle or fact(study, "oracle", _score_oracle, None)


def _score_oracle(study: StoredStudy) -> dict[str, float] | None:
    if "oracle" not in study.rows:
        return None
    cuts = study.calendar.starts[1:-1]
    truth = np.split(study.column("oracle")[None].astype(np.float32), cuts, axis=1)
    months = zip(truth, np.split(study.column("return"), cuts), strict=True)
    scores = (month_scores(forecast, returns) for forecast, returns in months)
    series = list(map(np.column_stack, zip(*scores, strict=True)))
    gain, selection, rank_ic, spread, _, variance = series
    monthly = MonthlyScores(
        benchmark=study.calendar.benchmark,
        mean_gain=study.calendar.mean_gain,
        gain=gain,
        selection=selection,
        variance=variance,
        rank_ic=rank_ic,
        spread=spread,
    )
    metrics = measure(monthly, (metric for metric in SCORE_METRICS if metric.series(monthly).size))
    return {name: float(values[0]) for name, values in metrics.items()}
