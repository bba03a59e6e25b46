"""This machine's memory and cores."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil


def machine_memory() -> int:
    """The bytes of memory that can be used: the machine's, or a container's limit if lower."""
    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return int(min(limits))


def format_bytes(count: float) -> str:
    """A number of bytes in MB or GB."""
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"


def query_threads() -> ThreadPoolExecutor:
    """Threads for a query on stored forecasts, whose kernels release the interpreter."""
    return ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
