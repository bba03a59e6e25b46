"""Moving arrays to the trial's device, and how much of it a stack may use."""

import warnings

import numpy as np
import torch
from torch import Tensor

from hyperlens.common.arrays import Array
from hyperlens.models.protocol import Workspace

# On a CPU, chunks of work small enough for its cache. The rows of a chunk do not depend on the
# size of the stack, so neither does the order in which a net's gradient is summed.
CPU_ROWS, _CPU_ACTIVATIONS = 1000, 256_000
GPU_ROWS = 20_000
_FEATURES_SHARE = 0.75
_BYTES_PER_ACTIVATION = 48  # Of the widest layer: with the other layers, gradients and masks.


def chunk_rows(device: torch.device) -> int:
    """How many rows to pass through the nets at once on this device."""
    return CPU_ROWS if device.type == "cpu" else GPU_ROWS


def activation_budget(workspace: Workspace) -> int:
    """The memory budget of a stack: how many values of the widest layer to compute at once."""
    if workspace.device != "cuda":
        return _CPU_ACTIVATIONS
    return int(_free_bytes(workspace) / 2 / _BYTES_PER_ACTIVATION)


def _free_bytes(workspace: Workspace) -> float:
    """The trial's share of the device's free memory."""
    if workspace.device != "cuda":
        return np.inf
    unused = torch.cuda.memory_reserved() - torch.cuda.memory_allocated()
    return float((torch.cuda.mem_get_info()[0] + unused) * workspace.device_share)


def on_device(array: Array, workspace: Workspace) -> Tensor:
    """The array as a float32 tensor on the workspace's device."""
    return _copy(array, workspace.device)


def feature_rows(features: Array, workspace: Workspace) -> Tensor:
    """Rows of features as a tensor: on the device, or on the host if they are to be streamed.

    Rows of the panel are cut from one copy of it, which stays on the device between tasks.
    Rows that were picked out of it, by `train_above` or for a fold, are copied on their own.
    """
    panel = workspace.features
    if workspace.device == "cpu":
        return _copy(features, "cpu")
    if panel is None or not np.may_share_memory(features, panel):
        picked = _resident(features, workspace)
        return _copy(features, "cpu") if picked is None else picked
    resident = workspace.latest("network", lambda: _resident(panel, workspace))
    if resident is None:
        return _copy(features, "cpu")
    first = (features.ctypes.data - panel.ctypes.data) // panel.strides[0]
    return resident[first : first + len(features), : features.shape[1]]


def _resident(features: Array, workspace: Workspace) -> Tensor | None:
    """The features on the device, unless that would leave too little for the nets."""
    if workspace.streams or features.nbytes > _FEATURES_SHARE * _free_bytes(workspace):
        return None
    try:
        return _copy(features, workspace.device)
    except torch.OutOfMemoryError:  # Another trial on this GPU was quicker.
        return None


def _copy(array: Array, device: str) -> Tensor:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        return torch.from_numpy(array).to(device, torch.float32)
