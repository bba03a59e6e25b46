"""The bootstrap that all tests of a study share."""

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.store.study import ScoredStudy, cached

LEAST_MONTHS = 24  # With fewer, the tests do not hold their size.


@cached
def resamples(study: ScoredStudy) -> FloatArray:
    """The bootstrap weights of the test months, which all tests of a study share."""
    return stationary_weights(len(study.calendar.months), study.manifest.study["seed"])
