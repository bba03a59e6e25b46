"""Whether a GPU works, and what to do when it stops working. No library is imported to ask."""

import gc
import os
import platform
import re
import subprocess
import sys

from hyperlens.models.protocol import Family, Workspace

LIBRARIES = ("torch", "xgboost")
APPLE_GPU = "Apple's GPU is not used, as hyperlens computes only with CUDA"
_SECONDS_TO_ANSWER = 180.0  # With the import of torch, which takes long from a cold network disk.
# After any of these, every later CUDA call of the process fails.
_STICKY = re.compile(
    r"illegal (memory|address|instruction)|misaligned address|device-side assert|launch failure|"
    r"launch timed out|uncorrectable|hardware stack|invalid (program counter|address space)|"
    r"cuda ?error:? ?(unknown|illegal|assert|launchfail)|STATUS_EXECUTION_FAILED",
    re.IGNORECASE,
)
_OUT_OF_MEMORY = re.compile(r"out.?of.?memory|bad_alloc|alloc.failed|memory.?allocation", re.I)


class GpuLostError(RuntimeError):
    """The process cannot use its GPU any more, so another must take over its work."""


def library_of(family: Family) -> str | None:
    """The library whose use of a GPU stands for the family's, if it can use one."""
    if not family.uses_gpu:
        return None
    return "xgboost" if family.name == "xgboost" else "torch"


def has_apple_gpu() -> bool:
    """Whether this is a Mac with Apple's own chip."""
    return (platform.system(), platform.machine()) == ("Darwin", "arm64")


def gpu_fault(library: str, seconds: float = _SECONDS_TO_ANSWER) -> str | None:
    """Why the library cannot compute on this process's GPU, or None if it can.

    A kernel is run in a process of its own: a bad driver can hang it or end it.
    """
    if has_apple_gpu():
        return APPLE_GPU
    check = subprocess.Popen(
        [sys.executable, "-P", "-m", "hyperlens.models.gpu.kernels", library],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )
    try:
        said = check.communicate(timeout=seconds)[0].strip()
    except subprocess.TimeoutExpired:
        check.kill()  # Without waiting: a process that is stuck in the driver does not end.
        return f"{library} ran no kernel within {seconds:g} s. Check the GPU with nvidia-smi"
    if not check.returncode:
        return None
    return said or f"{library} crashed on the GPU (code {check.returncode}). Check its driver"


def is_crowded(fault: str) -> bool:
    """Whether a GPU's fault may come from the other processes on it."""
    return bool(_OUT_OF_MEMORY.search(fault) or re.search("busy or unavail|DevicesUnavail", fault))


def raise_if_gpu_lost(error: Exception, workspace: Workspace) -> None:
    """Raise `GpuLostError` if this error has left the GPU unusable. It is no fault of the fit."""
    if workspace.device != "cpu" and _STICKY.search(str(error)):
        raise GpuLostError(str(error).strip().splitlines()[0]) from None


def gpu_ran_out(error: Exception, workspace: Workspace) -> bool:
    """Whether this error is a GPU's lack of memory."""
    return workspace.device != "cpu" and bool(_OUT_OF_MEMORY.search(repr(error)))


def free_memory(workspace: Workspace) -> None:
    """Drop what the workspace keeps on the GPU, and have torch give back what it has reserved."""
    workspace.release()
    if workspace.device != "cpu" and "torch" in sys.modules:
        gc.collect()
        sys.modules["torch"].cuda.empty_cache()
