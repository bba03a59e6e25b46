"""Whether two panels are nearly the same, judged from a small sample of their rows' hashes."""

import numpy as np

from hyperlens.common.arrays import hash_columns
from hyperlens.panel.panel import Panel

_SAMPLE_SIZE = 256
_LEAST_SHARED = 0.9


def row_sample(panel: Panel) -> list[int]:
    """Return the lowest hashes of the rows' raw features and returns: a MinHash sketch."""
    hashes = panel.rows["inputs"].to_numpy() + hash_columns(panel.matrix.returns[None])
    hashes >>= np.uint64(12)  # So that any reader of JSON can hold them.
    lowest = np.partition(hashes, min(_SAMPLE_SIZE, len(hashes) - 1))[:_SAMPLE_SIZE]
    return list(map(int, np.unique(lowest)))


def nearly_the_same(first: list[int], second: list[int]) -> bool:
    """Return whether nine in ten of the rows of two panels are in both, by their `row_sample`."""
    if not first or not second:
        return False
    either = {each for each in first + second if each <= min(first[-1], second[-1])}
    return len(set(first) & set(second)) >= _LEAST_SHARED * len(either)
