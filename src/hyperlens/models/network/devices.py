"""Moving arrays to the trial's device, and how much of it a stack may use."""

import warnings

import numpy as np
import torch
from torch import Tensor

from hyperlens.common.arrays import Array
from hyperlens.models.protocol import Workspace

# On a CPU, chunks of work small enough for its cache. The rows of a chunk do not depend on the
# size of the stack, so neither does the order in which a net's gradient is summed.
_CPU_ROWS, _CPU_ACTIVATIONS = 1000, 256_000
GPU_ROWS = 20_000
_BYTES_PER_ACTIVATION = 48  # Of the widest layer: with the other layers, gradients and masks.


def has_cuda() -> bool:
    """Whether torch can use a CUDA GPU."""
    return torch.cuda.is_available()


def chunk_rows(device: torch.device) -> int:
    """How many rows to pass through the nets at once on this device."""
    return _CPU_ROWS if device.type == "cpu" else GPU_ROWS


def activation_budget(workspace: Workspace) -> int:
    """The memory budget of a stack: how many values of the widest layer to compute at once."""
    if workspace.device != "cuda":
        return _CPU_ACTIVATIONS
    free_bytes = (
        torch.cuda.mem_get_info()[0] + torch.cuda.memory_reserved() - torch.cuda.memory_allocated()
    )
    return int(free_bytes * workspace.device_share / 2 / _BYTES_PER_ACTIVATION)


def on_device(array: Array, workspace: Workspace) -> Tensor:
    """The array as a float32 tensor on the workspace's device.

    Rows of the panel are cut from one copy of it, which stays on the device between units.
    """
    panel = workspace.features
    if workspace.device == "cpu" or panel is None or not np.may_share_memory(array, panel):
        return _copy(array, workspace.device)
    device_panel = workspace.latest(
        ("network", panel.ctypes.data), lambda: _copy(panel, workspace.device)
    )
    first = (array.ctypes.data - panel.ctypes.data) // panel.strides[0]
    return device_panel[first : first + len(array), : array.shape[1]]


def _copy(array: Array, device: str) -> Tensor:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        return torch.from_numpy(array).to(device, torch.float32)
