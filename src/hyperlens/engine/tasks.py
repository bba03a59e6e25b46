"""The tasks that would fit what a study folder lacks, in the order in which to start them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from hyperlens.engine.order import in_order
from hyperlens.fitting.columns import Columns
from hyperlens.fitting.costs import labelling_cost, scoring_cost, search_cost
from hyperlens.fitting.plan import Plan
from hyperlens.fitting.sources.fitted import FittedSource
from hyperlens.fitting.tasks import FitTask, Job, longest_training
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.design import Criterion
from hyperlens.spec.hyperparameters import Config


@dataclass
class _Window:
    """What is wanted of one family on one training window, from whichever models."""

    model: FittedSource
    select_by: Criterion
    configs: dict[str, Config] = field(default_factory=dict)
    splits: dict[str, dict[str, tuple[Split, Columns]]] = field(default_factory=dict)
    models: dict[str, set[str]] = field(default_factory=dict)


def missing_tasks(
    plan: Plan, matrix: Matrix, stored: Collection[tuple[str, str]], *, may_defer: bool = False
) -> list[FitTask]:
    """Tasks for every result that is not stored.

    With `may_defer`, those of a source that `defers_criteria` validate by the MSE alone.
    """
    windows: dict[tuple[Any, ...], _Window] = {}
    for model in plan.fitted:
        record = model.record
        search = None if record.grid_configs else record.configs[0].key  # No two share a task.
        shares_bins = model.family.divisible and model.family.cost([], 1, 1) > 0
        for split, split_record in zip(model.splits, record.splits, strict=True):
            held_out = split.validation if record.holds_out or split.folds else None
            fitted = model.family.fitted_on(split.train)
            training, columns = split.training, model.columns[split.feature_set]
            if shares_bins and not search:  # So one task fits all targets.
                training = replace(training, target="return")
            shares_sets = model.family.shares_sets and not search
            shared_columns = model.columns[None] if shares_sets else columns
            rows = (shared_columns, fitted.start, fitted.stop, held_out, training)
            name = (record.family, *rows, search, split.select_by)
            for config in record.configs:
                if (config.key, split_record.key) not in stored:
                    window = windows.setdefault(name, _Window(model, split.select_by))
                    window.configs[config.key] = config.values
                    window.splits.setdefault(config.key, {})[split_record.key] = split, columns
                    window.models.setdefault(config.key, set()).add(record.name)
    tasks = [
        task
        for window in windows.values()
        for task in _tasks(window, plan.seed, matrix, may_defer and window.model.defers_criteria)
    ]
    return in_order(tasks, plan)


def _tasks(window: _Window, seed: int, matrix: Matrix, mse_only: bool) -> Iterator[FitTask]:
    model, all_keys = window.model, list(window.configs)
    family, search = model.family, model.record.search
    if search is not None and window.select_by != "mse":
        # Pruning goes by the MSE, so it could give up on the trial that would have won.
        search = search.model_copy(update={"pruning": False})
    for group in [[0]] if search else family.groups(list(window.configs.values())):
        keys = [all_keys[index] for index in group]
        configs = tuple(window.configs[key] for key in keys)
        jobs = tuple(
            Job(index, split, (key, split_key), columns)
            for index, key in enumerate(keys)
            for split_key, (split, columns) in window.splits[key].items()
        )
        width = max(len(job.columns or matrix.names) for job in jobs)
        columns = jobs[0].columns if len({job.columns for job in jobs}) == 1 else None
        if columns is not None:  # The worker then keeps its copy of them from task to task.
            jobs = tuple(replace(job, columns=None) for job in jobs)
        rows = matrix.count(longest_training(jobs))
        if folds := jobs[0].split.folds:
            rows += matrix.count(jobs[0].split.validation) * (folds - 1) // folds
        rows = max(rows * (100 - jobs[0].split.training.train_above) // 100, 1)
        models = frozenset(name for key in keys for name in window.models[key])
        task = FitTask(
            family, columns, seed, configs, search, jobs, models, rows, width, 0, mse_only
        )
        cost = search_cost(family, search, rows, width) if search else task.fitting_cost(jobs)
        cost *= max(folds, 1) if search else 1
        yield replace(
            task, cost=cost + scoring_cost(task, matrix) + labelling_cost(jobs, rows, width)
        )
