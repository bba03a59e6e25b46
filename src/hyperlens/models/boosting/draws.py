"""The rows and features that XGBoost draws for each tree."""

from collections.abc import Iterator

import numpy as np

from hyperlens.common.arrays import Array, IntArray, kernel

_RANGE = 2**32  # Of the Mersenne Twister's numbers.
_MULTIPLIER, _MODULUS_BITS = 16807, 63  # Of the congruential generator that decides on each row.


class Draws:
    """One run's draws, in XGBoost's order. See `versions.draws_are_known` for which builds."""

    def __init__(
        self, seed: int, rows: int, width: int, subsample: float, colsample: float
    ) -> None:
        self._row_seeds = _twister(seed)
        self._for_features = _twister(next(self._row_seeds))
        self._rows, self._width, self._subsample = rows, width, float(subsample)
        self._features = max(int(np.float32(colsample) * np.float32(width)), 1)
        self.features()  # XGBoost draws once more, as it sets up.

    def rows(self) -> Array:
        """The next tree's rows, in ascending order."""
        if self._subsample >= 1:
            return np.arange(self._rows, dtype=np.uint32)
        return _drawn_rows(next(self._row_seeds), self._rows, self._subsample)

    def features(self) -> IntArray:
        """The next tree's features, in ascending order."""
        if self._features == self._width:
            return np.arange(self._width)
        return np.sort(_shuffled(self._width, self._for_features)[: self._features])


def _twister(seed: int) -> Iterator[int]:
    """The numbers of C++'s mt19937, which NumPy's old generator seeds in the same way."""
    state = np.random.RandomState(seed % _RANGE)
    while True:
        yield from state.randint(0, _RANGE, 624, np.uint32).tolist()


def _below(limit: int, numbers: Iterator[int]) -> int:
    step = (_RANGE - 1) // limit
    return next(number // step for number in numbers if number < limit * step)


def _shuffled(count: int, numbers: Iterator[int]) -> list[int]:
    """The order that GCC's std::shuffle gives. It takes two swaps from each number."""
    swaps = [] if count % 2 else [_below(2, numbers)]
    for place in range(len(swaps) + 1, count, 2):
        swaps += divmod(_below((place + 1) * (place + 2), numbers), place + 2)
    order = list(range(count))
    for place, other in enumerate(swaps, 1):
        order[place], order[other] = order[other], order[place]
    return order


@kernel
def _drawn_rows(seed: int, count: int, rate: float) -> Array:
    rows, drawn, state = np.empty(count, np.uint32), 0, np.uint64(seed)
    one = np.uint64(1)
    mask, limit = (one << np.uint64(_MODULUS_BITS)) - one, rate * 2.0**_MODULUS_BITS
    state = max(state, one)
    for row in range(count):
        state = (state * np.uint64(_MULTIPLIER)) & mask
        rows[drawn] = row
        drawn += int(np.int64(state - one) < limit)
    return rows[:drawn]
