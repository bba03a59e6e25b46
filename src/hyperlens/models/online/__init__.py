"""Wong, Chan, Azizi and Xu: networks that are updated every month, and never refitted."""

from collections.abc import Sequence
from dataclasses import replace

from hyperlens.models.network import NETWORK, epoch_cost
from hyperlens.models.protocol import Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Choice, Config, Integer, Real

_TYPICAL_FIRMS = 2000


def _fit(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    from hyperlens.models.network.ensemble import average_members
    from hyperlens.models.online.learners import EarlyStopping, SmoothedDescent

    learner_class = SmoothedDescent if configs[0]["method"] == "dts_sgd" else EarlyStopping
    learner = learner_class(configs, sample, workspace)
    for month in sample.train.by_month():
        learner.learn(month)
    return Fit(
        average_members(learner.predict_members),
        learner.notes,
        predict_members=learner.predict_members,
        learn=learner.learn,
    )


def _cost(configs: Sequence[Config], rows: int, width: int) -> float:
    def passes(config: Config) -> float:
        epochs = 1.3 * min(config["epochs"], config["patience"] + 1) + min(config["epochs"], 2)
        return 1.0 if config["method"] == "dts_sgd" else float(epochs)

    return sum(c["seeds"] * passes(c) * epoch_cost(c, rows, width) for c in configs)


ONLINE = replace(
    NETWORK,
    name="online",
    hyperparameters={
        **NETWORK.hyperparameters,
        "tolerance": Real(0.001),
        "method": Choice(("early_stopping", "dts_sgd"), {"dts-sgd": "dts_sgd"}),
        "memory": Integer(10, high=240),
        "decay": Real(0.9, high=1, exclude_low=True),
    },
    grids={
        # Their Table 1.
        "paper": {
            "layers": 3,
            "learning_rate": [0.001, 0.01],
            "l1": [0.00001, 0.0001, 0.001],
            "batch_norm": True,
            "batch_size": 1000,
            "seeds": 10,
        }
    },
    group_by=(*NETWORK.group_by, "method"),
    stops_early=False,
    learns_monthly=True,
    resamples=False,
    divisible=False,
    fit=_fit,
    cost=_cost,
    memory=lambda configs, rows, width: NETWORK.memory(configs, min(rows, _TYPICAL_FIRMS), width),
)
