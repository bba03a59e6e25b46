"""Where numba keeps compiled kernels, if the installation and the home cannot be written to."""

import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from hyperlens.common.cache import cache_folder
from hyperlens.common.digests import digest


@cache
def processor_key() -> str:
    """Return a fingerprint of the processor that numba compiles for.

    Numba numbers a function's files without a lock. Two kinds of node that share a home could
    otherwise take the same number, and then run each other's instructions.
    """
    from numba.core.registry import cpu_target

    return digest(cpu_target.target_context.codegen().magic_tuple())[:8]


def compile_lazily(function: Callable[..., Any], **options: Any) -> Any:
    """Return numba's dispatcher, cached in the first place that can be written to, if any can."""
    import numba

    with suppress(RuntimeError):  # It has found no such place of its own.
        return numba.njit(cache=True, **options)(function)
    for folder in _other_places():
        vars(numba.config)["CACHE_DIR"] = str(folder)
        with suppress(RuntimeError):
            return numba.njit(cache=True, **options)(function)
    return numba.njit(**options)(function)


def _other_places() -> Iterator[Path]:
    with suppress(RuntimeError):  # A container's user may have no home at all.
        if (folder := cache_folder()) is not None:
            yield folder / "kernels"
    if not hasattr(os, "getuid"):
        return
    # What is read from there gets run, so nobody else may be able to write to it.
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"hyperlens-kernels-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o22:
            yield folder
