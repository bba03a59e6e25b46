"""One GPU against one core: a stack of 160 two-layer nets for 3 epochs, and 50 boosting rounds."""

import numpy as np
import torch

from benchmarks.common import one_core, one_split, paper_grid, timed
from hyperlens.models.protocol import Workspace
from hyperlens.models.registry import FAMILIES


def main() -> None:
    if not torch.cuda.is_available():
        print("not run: torch sees no GPU")
        return
    sample, features, _ = one_split()
    for family, configs in (
        ("network", paper_grid("network", layers=2, activation="relu", epochs=3)),
        ("xgboost", paper_grid("xgboost", trees=50, learning_rate=0.001)),
    ):
        with one_core():
            _, (gpu, fast), (cpu, slow) = (
                timed(FAMILIES[family].fit, configs, sample, Workspace(device=device), None)
                for device in ("cuda", "cuda", "cpu")
            )
        gap = np.abs(fast.predict(features) - slow.predict(features)).max()
        print(
            f"{family}: {cpu:.1f} s against {gpu:.1f} s = {cpu / gpu:.1f}x; forecasts differ by "
            f"up to {gap:.1e}"
        )
