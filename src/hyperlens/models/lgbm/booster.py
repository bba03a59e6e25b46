"""One run of boosting by LightGBM, and its forecasts after any number of rounds."""

from collections.abc import Sequence
from typing import Any

import lightgbm
import numpy as np

from hyperlens.common.arrays import Array, Float32Array
from hyperlens.common.scores import LEAST_SLOPE, z_scores
from hyperlens.models.boosting.runs import PrefixPredictor
from hyperlens.models.lgbm.datasets import GRADES, LIST_ROWS, Datasets
from hyperlens.models.protocol import Sample
from hyperlens.spec.hyperparameters import Config

_FEWEST_ROWS = 10  # The library draws each row by chance, and stops if it is left with none.


def _parameters(config: Config, sample: Sample) -> dict[str, Any]:
    """A configuration in the library's own terms."""
    rows = len(sample.train.returns)
    if config["subsample"] < 1 and config["subsample"] * rows < _FEWEST_ROWS:
        raise ValueError(
            f"subsample {config['subsample']:g} leaves too few of {rows:,} rows. Raise it."
        )
    parameters = {
        "objective": "regression",
        "num_leaves": config["leaves"],
        "learning_rate": config["learning_rate"],
        "min_data_in_leaf": config["min_leaf"],
        "lambda_l1": config["l1"],
        "lambda_l2": config["l2"],
        "bagging_fraction": config["subsample"],
        "bagging_freq": int(config["subsample"] < 1),
        "feature_fraction": config["colsample"],
        "metric": "None",
        # Otherwise it times two ways of summing, and takes the faster: they round differently.
        "force_col_wise": True,
        "deterministic": True,
    }
    if config["loss"] == "huber":
        parameters |= {"objective": "huber", "alpha": sample.train.huber_threshold()}
    if config["loss"] == "rank":
        parameters |= {"objective": "lambdarank", "label_gain": list(range(GRADES))}
        parameters["lambdarank_truncation_level"] = LIST_ROWS
    return parameters


class LightBooster:
    """One run of boosting.

    Under a ranking loss the trees give a score. The forecast is then m + b z, where m is the mean
    training label, z the month's z-score, and b its mean information in the validation months.
    """

    implementation = "library"

    def __init__(self, config: Config, sample: Sample, datasets: Datasets, threads: int) -> None:
        self._is_score, self._threads = config["loss"] == "rank", threads
        labelled = datasets.for_ranking if self._is_score else datasets.for_regression
        train = labelled(sample.train)
        self._booster = lightgbm.Booster(datasets.parameters | _parameters(config, sample), train)
        self._booster.add_valid(datasets.validation, "validation")
        self._validation, self._mean = sample.validation, float(sample.train.returns.mean())
        self._trees: list[int] = []  # After each round: one that finds no split adds no tree.
        self._slopes: list[float] = []

    def add_tree(self) -> float:
        """Boost for one round, and return the validation MSE."""
        self._booster.update()
        self._trees.append(self._booster.current_iteration())
        (evaluation,) = self._booster.eval_valid(self._validation_mse)
        return float(evaluation[2])

    def _validation_mse(self, outputs: Array, _: lightgbm.Dataset) -> tuple[str, float, bool]:
        returns = self._validation.returns
        if self._is_score:
            starts = np.unique(self._validation.starts)
            z = np.concatenate([z_scores(month) for month in np.split(outputs, starts[1:-1])])
            information = np.add.reduceat(z * returns, starts[:-1]) / np.diff(starts)
            self._slopes.append(max(float(information.mean()), LEAST_SLOPE))
            outputs = self._mean + self._slopes[-1] * z
        return "mse", float(np.mean((returns - outputs) ** 2)), False

    def finish(self) -> PrefixPredictor:
        """The trees alone, without the rows that grew them."""
        booster = lightgbm.Booster(model_str=self._booster.model_to_string())
        trees, slopes, mean, threads = self._trees, self._slopes, self._mean, self._threads

        def predict(features: Float32Array, rounds: Sequence[int]) -> Float32Array:
            forecasts = np.empty((len(rounds), len(features)), np.float32)
            for place, round_ in enumerate(rounds):
                outputs = np.asarray(
                    booster.predict(features, num_iteration=trees[round_ - 1], num_threads=threads)
                )
                forecasts[place] = (
                    mean + slopes[round_ - 1] * z_scores(outputs) if slopes else outputs
                )
            return forecasts

        return predict
