"""Limit the threads of the fits that run in the user's own process."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from hyperlens.common.macos import ONE_OPENMP_THREAD, is_mac
from hyperlens.common.variables import environment


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """Limit the libraries that are loaded, and on a Mac also those that load within the block."""
    with environment(ONE_OPENMP_THREAD if is_mac() else {}), threadpool_limits(threads):
        yield
