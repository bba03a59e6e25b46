"""The order in which tasks start: so that early box plots are fair, and no long task comes last."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from hyperlens.fitting.plan import Plan
from hyperlens.fitting.shared_search import SearchPart
from hyperlens.fitting.tasks import FitTask
from hyperlens.fitting.worker import Task
from hyperlens.spec.sampling import balanced_order

_Task = TypeVar("_Task", bound=Task)

_QUICK_SHARE = 0.01
_LONG_SHARE = 0.25  # Of what one worker has to do.
_SECONDS_WORTH_WATCHING = 60  # For a model. Nobody waits for the first plots of a quicker one.
_PREVIEW_SHARE, _SMALLEST_PREVIEW = 0.2, 4
_MOST_ADDED_COST = 0.05
_MOST_RANKED = 1000


def long_first(tasks: Sequence[_Task], total: float, workers: int) -> list[_Task]:
    """The tasks in their order, but for those that must start early to end with the others."""
    spent = itertools.accumulate(task.cost for task in tasks)
    quick = sum(cost < _QUICK_SHARE * total for cost in spent)
    long = _LONG_SHARE * total / workers

    def urgency(task: Task) -> float:
        return max(task.whole.cost if isinstance(task, SearchPart) else task.cost, long)

    return [*tasks[:quick], *sorted(tasks[quick:], key=urgency, reverse=True)]


def in_order(tasks: Sequence[FitTask], plan: Plan) -> list[FitTask]:
    """The tasks in the order in which to start them.

    Those that are all but free go first: their results show at once, and reach MLflow while the
    rest is fitted. Then come the dearest, so that no long one is left for the end.

    A configuration shows once it is fitted on every window. So a balanced fifth of a slow grid goes
    before the dearest, as a preview, unless that would undo the work that a group shares. The rest
    is taken window by window, so that no group is done long before another.
    """
    by_models: dict[frozenset[str], list[FitTask]] = defaultdict(list)
    for task in tasks:
        by_models[task.models].append(task)
    previews: list[list[FitTask]] = []
    windows: list[list[FitTask]] = []
    singles: list[FitTask] = []
    for models, own in by_models.items():
        if own[0].search or sum(task.cost for task in own) < _SECONDS_WORTH_WATCHING:
            singles += own
            continue
        ranks, previewed = _ranks(plan, models)
        preview, rest = _with_preview(own, previewed)
        previews += _by_window(preview, ranks)
        windows += _by_window(rest, ranks)
    budget = _QUICK_SHARE * sum(task.cost for task in tasks)
    quick: list[FitTask] = []
    for task in sorted(singles, key=lambda task: task.cost):
        if (budget := budget - task.cost) > 0:
            quick.append(task)
        else:
            windows.append([task])
    windows.sort(key=lambda window: -max(task.cost for task in window))
    return [*reversed(quick), *itertools.chain(*previews, *windows)]


def _ranks(plan: Plan, models: frozenset[str]) -> tuple[dict[str, int], set[str]]:
    """By key, each configuration's place in its model's balanced order; and the previews' keys."""
    ranks: dict[str, int] = {}
    previewed: set[str] = set()
    for record in (record for record in plan.records if record.name in models):
        order = balanced_order([config.values for config in record.configs], plan.seed)
        keys = [record.configs[index].key for index in itertools.islice(order, _MOST_RANKED)]
        ranks |= {key: rank for rank, key in enumerate(keys)}
        if (count := math.ceil(_PREVIEW_SHARE * len(keys))) >= _SMALLEST_PREVIEW:
            previewed.update(keys[:count])
    return ranks, previewed


def _with_preview(tasks: list[FitTask], keys: set[str]) -> tuple[list[FitTask], list[FitTask]]:
    """The tasks of these configurations, and those of the others. Or none, and all as they are."""
    preview, rest = [], []
    for task in tasks:
        first = [job for job in task.jobs if job.key[0] in keys]
        later = [job for job in task.jobs if job.key[0] not in keys]
        if first and later and not task.family.divisible:
            return [], tasks
        if first:
            preview.append(replace(task.part(first), is_preview=True))
        if later:
            rest.append(task.part(later))
    cost, whole = (sum(task.cost for task in some) for some in (preview + rest, tasks))
    return (preview, rest) if cost <= (1 + _MOST_ADDED_COST) * whole else ([], tasks)


def _by_window(tasks: list[FitTask], ranks: dict[str, int]) -> list[list[FitTask]]:
    """The tasks of each training window, in the balanced order of their configurations."""
    windows: dict[range, list[FitTask]] = defaultdict(list)
    for task in sorted(tasks, key=lambda t: min(ranks.get(job.key[0], math.inf) for job in t.jobs)):
        windows[task.train].append(task)
    return list(windows.values())
