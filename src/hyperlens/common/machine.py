"""This machine's memory, cores and kind of processor."""

import contextlib
import os
import platform
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import psutil

_VECTOR_UNITS = {"avx512bf16": "AVX-512 with bfloat16", "avx512f": "AVX-512", "avx2": "AVX2"}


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


@cache
def processor_kind() -> str:
    """The architecture and its widest vector unit, which decides how kernels round."""
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    units = (words for feature, words in _VECTOR_UNITS.items() if features.get(feature))
    return f"{platform.machine()} {next(units, '')}".strip()
