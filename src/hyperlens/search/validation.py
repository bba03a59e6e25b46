"""What validation chooses by, in a grid and in a search."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray, IntArray


def best_configs(losses: FloatArray, eligible: BoolArray) -> IntArray:
    """The winner of each refit, from arrays shaped (configurations, refits); -1 if there is none.

    A tie goes to the first in grid order.
    """
    # An infinite loss of one that is eligible says that there was nothing to validate on.
    losses = np.where(eligible & ~np.isnan(losses), losses.clip(None, np.finfo(float).max), np.inf)
    return np.where(np.isfinite(losses.min(axis=0)), losses.argmin(axis=0), -1)


def loss_of(trial: Mapping[str, Any]) -> Any:
    """What a search minimised in a trial: the MSE, unless it chose by something else."""
    return trial.get("validation_loss", trial["validation_mse"])
