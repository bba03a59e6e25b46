"""Set environment variables while other threads may be reading them."""

import ctypes
import itertools
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager


def set_variables(values: Mapping[str, str]) -> None:
    """Do as `os.environ.update`, without crashing the threads of Polars, Arrow or Ray."""
    if sys.platform == "linux":
        _list_anew({name: value for name, value in values.items() if name not in os.environ})
    os.environ.update(values)


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for the length of the block."""
    before = {name: os.environ.get(name) for name in values}
    set_variables(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _list_anew(added: Mapping[str, str]) -> None:
    """Give the C library a new list of the variables, with these added, and free nothing.

    Before 2.41, glibc's `setenv` may free the list to add a name, under a thread that is in
    `getenv`. It only frees a list of its own, so the next name that a library adds is safe too.
    """
    libc = ctypes.PyDLL(None)
    libc.strdup.restype = libc.calloc.restype = ctypes.c_void_p
    new = [libc.strdup(os.fsencode(f"{name}={value}")) for name, value in added.items()]
    environ = ctypes.c_void_p.in_dll(libc, "environ")
    current = ctypes.cast(environ, ctypes.POINTER(ctypes.c_void_p))
    entries = [*itertools.takewhile(bool, map(current.__getitem__, itertools.count())), *new, None]
    # Python's own memory would be freed at exit, when the list is still read.
    address = libc.calloc(len(entries), ctypes.sizeof(ctypes.c_void_p))
    (ctypes.c_void_p * len(entries)).from_address(address)[:] = entries
    environ.value = address
