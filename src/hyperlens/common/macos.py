"""What a Mac needs that Linux does not."""

import platform

from hyperlens.common.machine import machine_memory

# torch brings its own OpenMP, and XGBoost and LightGBM load Homebrew's. With both in a process,
# the first parallel loop crashes it: https://github.com/dmlc/xgboost/issues/11500
ONE_OPENMP_THREAD = {"OMP_NUM_THREADS": "1"}
# Ray allows its object store only 2 GB on a Mac, unless it has this.
LARGE_OBJECT_STORE = {"RAY_ENABLE_MAC_LARGE_OBJECT_STORE": "1"}
_OBJECT_STORE_SHARE = 0.3  # As Ray takes on Linux.


def is_mac() -> bool:
    """Whether this machine runs macOS."""
    return platform.system() == "Darwin"


def object_store_bytes() -> int | None:
    """The size to ask for Ray's object store, which holds the panel, or None for Ray's choice."""
    return int(_OBJECT_STORE_SHARE * machine_memory()) if is_mac() else None
