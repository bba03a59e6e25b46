"""Array types, and the one way that kernels are compiled."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from hyperlens.common.kernel_cache import compile_lazily, processor_key

FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
Array = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel_files(package: str) -> list[Path]:
    """The files in a package's folder that kernels are compiled from."""
    files = sorted(Path(package).rglob("*.py"))
    return [file for file in files if re.search(rb"@kernel|from numba", file.read_bytes())]


@cache
def _fingerprint(package: str) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, kernel_files(package)))).hexdigest()[:12]


class _Kernel:
    """A function that numba compiles, and imports numba for, only once it is needed."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self._function, self._name, self._options = function, function.__qualname__, options

    @cached_property
    def _compiled(self) -> Any:
        # Numba notices a change only in a kernel's own file, though it compiles in the kernels that
        # this one calls. It names its files after the function, so the name covers them all.
        package = sys.modules[self._function.__module__.partition(".")[0]]
        sources = _fingerprint(*package.__path__)
        self._function.__qualname__ = f"{self._name}_{sources}_{processor_key()}"
        return compile_lazily(self._function, nogil=True, error_model="numpy", **self._options)

    @property
    def _numba_type_(self) -> Any:
        """What numba asks for when another kernel calls this one."""
        return self._compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)

    def __reduce__(self) -> str:
        return self._name


def kernel(function: _Function) -> _Function:
    """Compile with numba on first use, cached on disk so that no worker compiles twice."""
    return cast(_Function, _Kernel(function))


def kernel_of_sums(function: _Function) -> _Function:
    """As `kernel`, but sums may be taken in the order that suits the processor's vectors."""
    return cast(_Function, _Kernel(function, fastmath={"reassoc", "contract"}))


def hash_columns(values: Array) -> Array:
    """A 64-bit hash of each column of numbers, taken in single precision. It is not secure."""
    single = values.astype(np.float32) + np.float32(0)  # No -0.
    bits = np.where(np.isnan(single), np.float32(np.inf), single).view(np.uint32)
    odd = np.arange(1, 2 * len(values), 2, dtype=np.uint64) ** np.uint64(41) * np.uint64(
        0x9E3779B97F4A7C15
    )
    return np.asarray((odd[:, None] * bits).sum(axis=0))
