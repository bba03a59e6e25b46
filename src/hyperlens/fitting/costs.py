"""Rough seconds on one core for parts of a task's work."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from hyperlens.fitting.tasks import FitTask, Job
from hyperlens.models.protocol import Family
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.design import PLAIN
from hyperlens.spec.hyperparameters import Config, Value
from hyperlens.spec.space import Dimension, Range, SearchSpec

_SECONDS_TO_SCORE = 1.2e-8  # Per configuration and test row: forecasting, ranking and encoding.
_SECONDS_TO_PROPOSE = 0.003
_SAMPLED = 20
_LEFT_BY_PRUNING = 0.4
# Most runs of boosting stop before they can be pruned, and TPE drifts to those that run longest.
_LEFT_OF_BOOSTING = 1.25


def scoring_cost(task: FitTask, matrix: Matrix) -> float:
    """The seconds to forecast, score and encode a task's test and validation rows."""
    months: dict[Hashable, set[range]] = defaultdict(set)
    for job in task.jobs:
        ranked = {job.split.test} if task.mse_only else {job.split.validation, job.split.test}
        months[job.config, job.sample] |= ranked
    # A fit scores each month once, however many of its splits ask.
    counts = Counter(map(frozenset, months.values()))
    rows = np.diff(matrix.starts)
    return _SECONDS_TO_SCORE * sum(
        count * int(rows[[month - matrix.months.start for month in set().union(*spans)]].sum())
        for spans, count in counts.items()
    )


def labelling_cost(jobs: Sequence[Job], rows: int, width: int) -> float:
    """The seconds to make the labels of these jobs' designs, and to copy their rows."""
    trainings = {job.split.training for job in jobs} - {PLAIN}
    return len(trainings) * rows * (5e-8 + 2e-9 * width)


def typical_configs(family: Family, search: SearchSpec) -> list[Config]:
    """One round of proposals, all at the middle of the space."""
    middle = {
        name: type(d.low)((d.low + d.high) / 2) if isinstance(d, Range) else d[0]
        for name, d in search.space.items()
    }
    return [family.complete(search.fixed | middle)] * family.proposals


def sampled_groups(family: Family, search: SearchSpec) -> list[list[Config]]:
    """Proposals that cover the space evenly, in the groups in which a search would fit them."""
    rng, values = np.random.default_rng(0), []
    for dimension in search.space.values():
        shares = (rng.permutation(_SAMPLED) + 0.5) / _SAMPLED
        values.append([_quantile(dimension, share) for share in shares.tolist()])
    configs = [
        family.complete(search.fixed | dict(zip(search.space, some, strict=True)))
        for some in zip(*values, strict=True)
    ]
    size = family.proposals
    rounds = [configs[first : first + size] for first in range(0, len(configs), size)]
    return [[some[index] for index in group] for some in rounds for group in family.groups(some)]


def _quantile(dimension: Dimension, share: float) -> Value:
    if not isinstance(dimension, Range):
        return dimension[int(share * len(dimension))]
    low, high = dimension.low, dimension.high
    value = low * (high / low) ** share if dimension.log else low + (high - low) * share
    return round(value) if isinstance(low, int) else float(value)


def search_cost(family: Family, search: SearchSpec, rows: int, width: int) -> float:
    """The seconds for all trials of a search on one window."""
    shared = family.cost([], rows, width)
    groups = sampled_groups(family, search)
    each = sum(family.cost(group, rows, width) - shared for group in groups) / _SAMPLED
    if family.name in ("xgboost", "lightgbm"):
        each *= _LEFT_OF_BOOSTING
    elif search.pruning and family.stops_early:
        each *= _LEFT_BY_PRUNING
    return shared + search.trials * (each + _SECONDS_TO_PROPOSE)
