"""Hyperparameter-sensitivity studies of machine-learning stock-return forecasts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hyperlens.appendix.writing import paper
    from hyperlens.common.errors import InputError, PredictionAlarm
    from hyperlens.loading import Results, load
    from hyperlens.replication import Verification, export, verify
    from hyperlens.runner import clean, predict, run
    from hyperlens.search.prior import TruncatedNormalPrior

__all__ = [
    "InputError",
    "PredictionAlarm",
    "Results",
    "TruncatedNormalPrior",
    "Verification",
    "clean",
    "export",
    "load",
    "paper",
    "predict",
    "run",
    "verify",
]

# Imported on first use, so that `hyperlens --help` does not wait for numpy or Ray.
_HOMES = {
    "InputError": "hyperlens.common.errors",
    "PredictionAlarm": "hyperlens.common.errors",
    "Results": "hyperlens.loading",
    "TruncatedNormalPrior": "hyperlens.search.prior",
    "Verification": "hyperlens.replication",
    "clean": "hyperlens.runner",
    "export": "hyperlens.replication",
    "load": "hyperlens.loading",
    "paper": "hyperlens.appendix.writing",
    "predict": "hyperlens.runner",
    "run": "hyperlens.runner",
    "verify": "hyperlens.replication",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("hyperlens")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'hyperlens' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
