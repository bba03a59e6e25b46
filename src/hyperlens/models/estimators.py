"""Any regressor with scikit-learn's interface, named by its import path."""

import ast
import importlib
import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyperlens.common.text import suggest
from hyperlens.models.protocol import Family, Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Config, Value

_EXAMPLE = "sklearn.ensemble.ExtraTreesRegressor"
_METHODS = ("fit", "predict", "get_params", "set_params")
_TABLE_COLUMNS = ("model", "family", "config", "status", "constant", "message", "refit", "state")


@dataclass(frozen=True)
class _ImportPath:
    default: str = ""

    def check(self, value: object) -> str:
        path = str(value).replace(":", ".")
        if not re.fullmatch(r"\w+(\.\w+)+", path):
            raise ValueError(f"{value!r} is not an import path. Give one such as {_EXAMPLE}.")
        _estimator_class(path)
        return path


@dataclass(frozen=True)
class _Parameter:
    """Passed on as it is. None, lists and mappings are kept as their Python text."""

    default: str = ""  # Left to the estimator.

    def check(self, value: object) -> Value:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float):
            if not np.isfinite(value):
                raise ValueError(f"{value!r} is not a finite number. Give a large one instead.")
            return float(f"{value:.12g}")
        if isinstance(value, bool | int | str):
            return value
        if value is None or isinstance(value, list | tuple | Mapping):
            return repr(list(value) if isinstance(value, tuple) else value)
        raise ValueError(f"{value!r} cannot be stored. Give numbers, text, null or lists of them.")


def _estimator_class(path: str) -> Any:
    module, _, name = path.rpartition(".")
    try:
        home = importlib.import_module(module)
    except Exception as error:
        raise ValueError(
            f"{module!r} cannot be imported ({error}). Check its spelling, and install it."
        ) from None
    if not hasattr(home, name):
        classes = (key for key, value in vars(home).items() if inspect.isclass(value))
        raise ValueError(f"{module} has no {name!r}. {suggest(name, classes)}")
    found = getattr(home, name)
    if not inspect.isclass(found) or not all(hasattr(found, method) for method in _METHODS):
        raise ValueError(
            f"{path} is not a class with {', '.join(_METHODS)}. Name a regressor, such as "
            f"{_EXAMPLE}."
        )
    return found


def _verify(values: Mapping[str, Sequence[Value]]) -> None:
    if not all(values["estimator"]):
        raise ValueError(f"family sklearn needs an `estimator`. Give one such as {_EXAMPLE}.")
    for path in map(str, values["estimator"]):
        try:
            estimator = _estimator_class(path)()
        except TypeError as error:
            raise ValueError(
                f"{path} cannot be made without arguments ({error}). Wrap it in a class that can."
            ) from None
        if hasattr(estimator, "predict_proba"):
            raise ValueError(f"{path} is a classifier. Name a regressor.")
        known = estimator.get_params()
        for name in values.keys() - {"estimator"}:
            if name not in known:
                raise ValueError(f"{path} has no parameter {name!r}. {suggest(name, known)}")
            if name in _TABLE_COLUMNS:
                raise ValueError(
                    f"{name!r} is a column of the result tables. Wrap {path} in a class that "
                    "gives this parameter another name."
                )


def _literal(value: Value) -> Any:
    written = isinstance(value, str) and (value == "None" or value.startswith(("[", "{")))
    return ast.literal_eval(str(value)) if written else value


def _fit(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    def fitted(config: Config) -> Any:
        estimator = _estimator_class(config["estimator"])()
        ours = {"random_state": sample.seed, "n_jobs": workspace.threads}
        given = {name: _literal(value) for name, value in config.items() if name != "estimator"}
        known = estimator.get_params()
        estimator.set_params(**{k: v for k, v in ours.items() if k in known} | given)
        # Copies, because some estimators work in place.
        estimator.fit(sample.train.features.copy(), sample.train.returns.copy())
        return estimator

    estimators = [fitted(config) for config in configs]
    return Fit(
        lambda features: np.array(
            [np.ravel(estimator.predict(features.copy())) for estimator in estimators], np.float32
        )
    )


SKLEARN = Family(
    name="sklearn",
    hyperparameters={"estimator": _ImportPath()},
    others=_Parameter(),
    verify=_verify,
    imports=lambda values: list(map(str, values["estimator"])),
    shares_fits=False,
    fit=_fit,
    memory=lambda configs, rows, width: 12 * rows * width,
)
