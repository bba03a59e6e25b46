"""The score of the true expected return, which only a simulated panel knows."""

import numpy as np

from hyperlens.evaluation.monthly import loss_gain, rank_scores, selection_gain
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.paths import path_metrics


@cached
def oracle(study: StoredStudy) -> dict[str, float] | None:
    """The metrics of the true expected return as a forecast, if the panel has it."""
    if "oracle" not in study.rows:
        return None
    cuts = study.calendar.starts[1:-1]
    truth = np.split(study.column("oracle")[None].astype(np.float32), cuts, axis=1)
    months = zip(truth, np.split(study.column("return"), cuts), strict=True)
    scores = [(loss_gain(f, r), selection_gain(f, r)[0], *rank_scores(f, r)) for f, r in months]
    gain, selection, rank_ic, spread = map(np.column_stack, zip(*scores, strict=True))
    metrics = path_metrics(gain, selection, rank_ic, spread, study.calendar)
    return {name: float(values[0]) for name, values in metrics.items()}
