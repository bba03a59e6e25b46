"""The grids of earlier studies, as the core paper's Table 1 reports them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hyperlens.common.text import format_value
from hyperlens.results import ModelRecord


@dataclass(frozen=True)
class Between:
    """A range that was searched, with both of its ends."""

    low: float
    high: float


Searched = Mapping[str, Any]  # Per hyperparameter, a Between or a list of values.


@dataclass(frozen=True)
class EarlierStudy:
    """What a published study searched, by family."""

    name: str
    validation_months: int | None  # None where it did not validate in time order, or does not say.
    families: Mapping[str, Searched]
    beyond: Mapping[str, str] = field(default_factory=dict)  # What has no counterpart here.


_BALI_TREES = {"trees": [1024], "depth": Between(2, 10)}
_BALI_ALPHA = {"alpha": Between(1e-6, 1e-2)}

STUDIES = (
    EarlierStudy(
        "Gu et al. (2020)",
        120,
        {
            "enet": {"alpha": Between(1e-4, 0.1), "l1_ratio": [0.5]},
            "forest": {"trees": [300], "depth": Between(1, 6), "features": Between(3, math.inf)},
            "xgboost": {"trees": Between(1, 1000), "depth": [1, 2], "learning_rate": [0.01, 0.1]},
            "network": {
                "layers": [1, 2, 3, 4, 5],
                "learning_rate": [0.001, 0.01],
                "l1": Between(1e-5, 1e-3),
            }
            | {"batch_size": [10_000], "epochs": [100], "patience": [5], "seeds": [10]},
        },
    ),
    EarlierStudy("Masini et al. (2023)", None, {"network": {"layers": [1, 3, 5]}}),
    EarlierStudy(
        "Van Binsbergen et al. (2023)",
        None,
        {"forest": {"trees": [2000], "depth": [7], "min_leaf": [5]}},
        {"forest": "1% of the features"},
    ),
    EarlierStudy("Coulombe et al. (2023)", 36, {"xgboost": {"trees": [100]}}),
    EarlierStudy(
        "Bianchi et al. (2021)",
        60,
        {
            "network": {"layers": [1, 2], "dropout": [0.1, 0.3, 0.5]}
            | {key: [0.0001, 0.001, 0.01] for key in ("l1", "l2")}
        },
        {"network": "1 to 3 nodes a layer"},
    ),
    EarlierStudy(
        "Chen et al. (2024)",
        60,
        {"network": {"layers": [3], "learning_rate": [0.001], "dropout": [0.05]}},
    ),
    EarlierStudy("Avramov et al. (2023)", None, {"network": {"layers": [3], "batch_norm": [True]}}),
    EarlierStudy(
        "Coulombe et al. (2022)",
        None,
        {
            "xgboost": {"depth": [10], "colsample": [1.0]},
            "network": {"layers": [1, 2], "learning_rate": [0.01], "patience": [5]},
        },
    ),
    EarlierStudy(
        "Bali et al. (2023)",
        24,
        {
            "lasso": _BALI_ALPHA,
            "enet": _BALI_ALPHA | {"l1_ratio": Between(0, 1)},
            "forest": {**_BALI_TREES},
            "xgboost": {
                **_BALI_TREES,
                "learning_rate": [0.01, 0.1, 1.0],
                "colsample": Between(0.25, 1),
            }
            | {"l1": Between(0, 0.1), "l2": Between(0, 0.1)},
            "network": {
                "layers": [1, 2, 3, 4, 5],
                "batch_size": [2**12, 2**14, 2**16],
                "epochs": [64],
            }
            | {"learning_rate": [0.001, 0.01, 0.1], "dropout": Between(0, 0.5)},
        },
        {"forest": "2 to 10 leaves, 25% to 100% of the features", "xgboost": "2 to 10 leaves"},
    ),
    EarlierStudy(
        "Cao et al. (2024)",
        None,
        {
            "forest": {"trees": [100], "depth": [3]},
            "xgboost": {"trees": [100], "depth": [3], "learning_rate": [0.05], "subsample": [0.4]},
            "network": {
                "layers": [5],
                "batch_size": [1000],
                "learning_rate": [0.05],
                "epochs": [50],
            },
        },
    ),
    EarlierStudy(
        "Shen and Xiu (2024)",
        None,
        {
            "lasso": {"alpha": Between(10**-3.4, 10**-2.4)},
            "forest": {"trees": [500], "depth": Between(1, 6), "features": [3, 5, 10, 15, 20]},
            "xgboost": {
                "trees": Between(1, 10),
                "depth": Between(1, 5),
                "learning_rate": [0.0001, 0.001, 0.01, 0.02, 0.05],
            },
            "network": {
                "layers": [1],
                "batch_size": [10_000],
                "learning_rate": [0.04, 0.05, 0.067, 0.1, 0.5],
            }
            | {"l1": Between(1e-5, 1e-3), "l2": Between(1e-4, 1)},
        },
        {"network": "a number of epochs tied to each learning rate"},
    ),
)


@dataclass(frozen=True)
class Overlap:
    """The part of an earlier study's grid that a model covers."""

    where: dict[str, list[Any]]
    validation_months: int | None
    gaps: list[str]  # What the earlier study searched that this one did not.


def overlap(earlier: EarlierStudy, model: ModelRecord) -> Overlap:
    """Set an earlier study's grid against a model's.

    A hyperparameter with no value in common is left unrestricted, and named among the gaps.
    """
    where, gaps = {}, []
    for name, searched in earlier.families[model.family].items():
        offered = list(dict.fromkeys(config.values[name] for config in model.configs))
        common, lacking = _compare(searched, offered)
        if common and len(offered) > 1:
            where[name] = common
        if lacking:
            gaps.append(
                f"{name} {lacking}" + ("" if common else " (nothing in common, so not restricted)")
            )
    months = earlier.validation_months
    if months not in model.validations:
        gaps.append(f"validation on {months} months" if months else "its validation scheme")
    gaps += [earlier.beyond[model.family]] if model.family in earlier.beyond else []
    return Overlap(where, months if months in model.validations else None, gaps)


def _compare(searched: Between | Sequence[Any], offered: list[Any]) -> tuple[list[Any], str]:
    if not isinstance(searched, Between):
        lacking = ", ".join(format_value(value, 3) for value in searched if value not in offered)
        return [value for value in offered if value in searched], lacking
    numbers = [value for value in offered if not isinstance(value, str)]
    common = [value for value in numbers if searched.low <= value <= searched.high]
    if not common:
        return [], f"{searched.low:.4g} to {searched.high:.4g}"
    below = [f"down to {searched.low:.4g}"] if searched.low < min(numbers) else []
    above = [f"up to {searched.high:.4g}"] if max(numbers) < searched.high < math.inf else []
    return common, " and ".join(below + above)
