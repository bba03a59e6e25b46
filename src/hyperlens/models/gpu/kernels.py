"""A tiny computation on the GPU in each library. As a program, it prints why one fails."""

import json
import sys
import warnings

import numpy as np

from hyperlens.models.gpu.nccl import nccl_clash

_WAYS_OUT = {
    "no kernel image": "This build has no code for so old a GPU: CUDA 13 starts at compute "
    "capability 7.5. Install the library's build for CUDA 12",
    "not compiled with CUDA": "Install its CUDA build",
}


def run_torch(device: str) -> None:
    """Raise unless torch multiplies matrices on the device. `is_available` does not show that."""
    import torch

    ones = torch.ones(8, 8, device=device)
    if (total := (ones @ ones).relu().sum().item()) != 8**3:
        raise ArithmeticError(f"a sum that must be {8**3} came out as {total}")


def run_xgboost(device: str) -> None:
    """Raise unless XGBoost grows a tree on the device. By itself it falls back to the CPU."""
    import xgboost

    rows = np.arange(32.0)
    with warnings.catch_warnings(record=True) as said:
        booster = xgboost.train({"device": device}, xgboost.DMatrix(rows[:, None], rows), 1)
    used = json.loads(booster.save_config())["learner"]["generic_param"]["device"]
    if not used.startswith(device):
        reason = str(said[0].message).rpartition(": ")[2] if said else "it chose the CPU"
        raise RuntimeError(f"{reason.rstrip('.')}. Check its build, and the GPU with nvidia-smi")


def explain(library: str, error: Exception) -> str:
    """A library's failure on the GPU, with the way out if it is known."""
    cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:200].rstrip(". ")
    ways_out = [way for words, way in _WAYS_OUT.items() if words in str(error)]
    ways_out += filter(None, [nccl_clash()] if "nccl" in str(error).lower() else [])
    return ". ".join([f"{library} cannot use the GPU: {cause}", *ways_out])


if __name__ == "__main__":
    try:
        {"torch": run_torch, "xgboost": run_xgboost}[sys.argv[1]]("cuda")
    except Exception as failure:
        print(explain(sys.argv[1], failure))
        sys.exit(1)
