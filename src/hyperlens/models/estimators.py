"""Any regressor with scikit-learn's interface, named by its import path."""

import ast
import importlib
import inspect
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from hyperlens.common.errors import log
from hyperlens.common.text import suggest
from hyperlens.models.protocol import Family, Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Config, Value

_EXAMPLE = "sklearn.ensemble.ExtraTreesRegressor"
_METHODS = ("fit", "predict", "get_params", "set_params")
_TABLE_COLUMNS = ("model", "family", "config", "status", "constant", "message", "refit", "state")


@dataclass(frozen=True)
class _ImportPath:
    """The kind of hyperparameter that names an estimator class by its import path."""

    default: str = ""

    def check(self, value: object) -> str:
        """The path in dotted form. Raises ValueError unless it names an estimator class."""
        path = str(value).replace(":", ".")
        if not re.fullmatch(r"\w+(\.\w+)+", path):
            raise ValueError(f"{value!r} is not an import path. Give one such as {_EXAMPLE}.")
        _estimator_class(path)
        return path


@dataclass(frozen=True)
class _Parameter:
    """The kind of hyperparameter that is passed on to the estimator as it is.

    None, lists and mappings are kept as their Python text.
    """

    default: str = ""  # Left to the estimator.

    def check(self, value: object) -> Value:
        """The value in the form that is stored. Raises ValueError if it has none."""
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
    module_name, _, name = path.rpartition(".")
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise ValueError(
            f"{module_name!r} cannot be imported ({error}). Check its spelling, and install it."
        ) from None
    if not hasattr(module, name):
        classes = (key for key, value in vars(module).items() if inspect.isclass(value))
        raise ValueError(f"{module_name} has no {name!r}. {suggest(name, classes)}")
    cls = getattr(module, name)
    if not inspect.isclass(cls) or not all(hasattr(cls, method) for method in _METHODS):
        raise ValueError(
            f"{path} is not a class with {', '.join(_METHODS)}. Name a regressor, such as "
            f"{_EXAMPLE}."
        )
    return cls


def _check_estimators(values: Mapping[str, Sequence[Value]]) -> None:
    """Raise ValueError unless each estimator is a regressor that takes the given parameters."""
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
        parameters = estimator.get_params()
        for name in (name for name in values if name != "estimator"):
            if name not in parameters:
                _check_keyword(path, name, parameters)
            if name in _TABLE_COLUMNS:
                raise ValueError(
                    f"{name!r} is a column of the result tables. Wrap {path} in a class that "
                    "gives this parameter another name."
                )


def _check_keyword(path: str, name: str, listed: Collection[str]) -> None:
    """Raise ValueError unless the estimator takes any keyword, and this one is no plain slip."""
    kinds = {p.kind for p in inspect.signature(_estimator_class(path)).parameters.values()}
    if inspect.Parameter.VAR_KEYWORD not in kinds or get_close_matches(name, listed, cutoff=0.9):
        raise ValueError(f"{path} has no parameter {name!r}. {suggest(name, listed)}")
    log.warning(
        "%s is given %r as a keyword. Check its spelling: an unknown one may be ignored.",
        path,
        name,
    )


def _parse_literal(value: Value) -> Any:
    is_python_text = isinstance(value, str) and (value == "None" or value.startswith(("[", "{")))
    return ast.literal_eval(str(value)) if is_python_text else value


def _fit(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    def fit_estimator(config: Config) -> Any:
        make = _estimator_class(config["estimator"])
        defaults = {"random_state": sample.seed, "n_jobs": workspace.threads}
        settings = {
            name: _parse_literal(value) for name, value in config.items() if name != "estimator"
        }
        listed = make().get_params()
        # Not every `set_params` takes the keywords that its class does.
        estimator = make(**{k: v for k, v in settings.items() if k not in listed})
        estimator.set_params(**{k: v for k, v in (defaults | settings).items() if k in listed})
        # Copies, because some estimators work in place.
        estimator.fit(sample.train.features.copy(), sample.train.returns.copy())
        return estimator

    estimators = [fit_estimator(config) for config in configs]
    return Fit(
        lambda features: np.array(
            [np.ravel(estimator.predict(features.copy())) for estimator in estimators], np.float32
        )
    )


SKLEARN = Family(
    name="sklearn",
    hyperparameters={"estimator": _ImportPath()},
    others=_Parameter(),
    verify=_check_estimators,
    imports=lambda values: list(map(str, values["estimator"])),
    shares_fits=False,
    fit=_fit,
    memory=lambda configs, rows, width: 12 * rows * width,
)
