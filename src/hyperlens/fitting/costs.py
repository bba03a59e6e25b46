"""Rough seconds on one core for parts of a unit's work."""

from collections.abc import Sequence

from hyperlens.fitting.units import Job
from hyperlens.models.protocol import Family
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.space import Range, SearchSpec

_SECONDS_TO_SCORE = 1.2e-8  # Per configuration and test row: forecasting, ranking and encoding.
_SECONDS_TO_PROPOSE = 0.003


def scoring_cost(jobs: Sequence[Job], matrix: Matrix) -> float:
    """The seconds to forecast, score and encode these jobs' test rows."""
    return _SECONDS_TO_SCORE * sum(matrix.count(job.split.test) for job in jobs)


def typical_configs(family: Family, search: SearchSpec) -> list[Config]:
    """One round of proposals, all at the middle of the space."""
    middle = {
        name: type(d.low)((d.low + d.high) / 2) if isinstance(d, Range) else d[0]
        for name, d in search.space.items()
    }
    return [family.complete(search.fixed | middle)] * family.proposals


def search_cost(family: Family, search: SearchSpec, rows: int, width: int) -> float:
    """The seconds for all trials of a search on one window."""
    shared = family.cost([], rows, width)
    each = (family.cost(typical_configs(family, search), rows, width) - shared) / family.proposals
    return shared + search.trials * (each + _SECONDS_TO_PROPOSE)
