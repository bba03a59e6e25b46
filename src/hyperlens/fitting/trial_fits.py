"""For `check`: fit each estimator of another package on a few rows, to see that it can be."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence

from hyperlens.fitting.costs import sampled_groups
from hyperlens.fitting.plan import Plan
from hyperlens.fitting.sources.fitted import FittedSource
from hyperlens.fitting.worker import describe_error
from hyperlens.models.estimators import SKLEARN
from hyperlens.models.protocol import Sample, Workspace, take_sample
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.document import Document
from hyperlens.spec.hyperparameters import Config

_ROWS = 2000
_MOST_TRIES = 50


def check_estimators(plan: Plan, matrix: Matrix, document: Document) -> None:
    """Refuse an estimator that fails under every configuration that is tried.

    One that fails under only some is left to the run, which records those as failed.
    """
    for source in (source for source in plan.fitted if source.family is SKLEARN):
        for estimator, configs in _by_estimator(source).items():
            some = configs[:: -(-len(configs) // _MOST_TRIES)]
            for sample in _samples(source, matrix, plan.seed):
                if not (fault := _first_fault(some, sample)):
                    break
            else:
                raise document.error(
                    ("models", source.record.name, "grid"),
                    f"{estimator} cannot be fitted. On the first refit's rows it failed with: "
                    f"{str(fault)[:300]}\nMend its parameters, or name another regressor.",
                )


def _samples(source: FittedSource, matrix: Matrix, seed: int) -> Iterator[Sample]:
    """The last months of the model's first fit, and then all of them: it may refuse too few."""
    split = source.splits[0]
    own = matrix.select(source.columns[split.feature_set])
    months = (split.train[-count:] for count in range(1, len(split.train)))
    few = next((some for some in months if matrix.count(some) >= _ROWS), split.train)
    for train in dict.fromkeys([few, split.train]):
        yield take_sample(own, train, split.validation[:0], seed)


def _by_estimator(source: FittedSource) -> dict[str, list[Config]]:
    configs: list[Config] = [config.values for config in source.record.grid_configs]
    if (search := source.record.search) is not None:
        configs = [config for group in sampled_groups(source.family, search) for config in group]
    by_estimator = defaultdict(list)
    for config in configs:
        by_estimator[config["estimator"]].append(config)
    return by_estimator


def _first_fault(configs: Sequence[Config], sample: Sample) -> str | None:
    """The first configuration's error, unless one of them can be fitted and can forecast."""
    faults = []
    for config in configs:
        try:
            with warnings.catch_warnings(action="ignore"):
                SKLEARN.fit([config], sample, Workspace(), None).predict(
                    sample.train.features[:_ROWS]
                )
        except Exception as error:
            faults.append(describe_error(error))
        else:
            return None
    return faults[0]
