"""What a search chooses by."""

from collections.abc import Mapping
from typing import Any


def loss_of(trial: Mapping[str, Any]) -> Any:
    """What a search minimised in a trial: the MSE, unless it chose by something else."""
    return trial.get("validation_loss", trial["validation_mse"])
