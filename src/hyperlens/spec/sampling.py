"""The order in which a sample takes a grid's configurations. Every start of it is balanced."""

from collections.abc import Iterator, Sequence

import numpy as np

from hyperlens.common.arrays import IntArray
from hyperlens.common.digests import derive_seed
from hyperlens.spec.hyperparameters import Config

# Stored samples rest on the order, so neither it nor these numbers may ever change.
_KEPT, _LOOK_AHEAD = 6, 12
_MOST_TRIES = 200
_TAKEN = 2**40  # Added to the count of a configuration that may not be taken again.


def balanced_order(configs: Sequence[Config], seed: int) -> Iterator[int]:
    """Yield each configuration's index, in an order that does not depend on how many are taken.

    The next is one whose values have all been taken least often, and that leaves such a one for
    each of the following turns. Of those, it is one whose pairs of values have been taken least
    often. The seed decides between what is left.

    Example:
        >>> grid = [{"depth": depth, "trees": trees} for depth in (1, 2) for trees in (10, 20)]
        >>> first, second, *_ = (grid[index] for index in balanced_order(grid, seed=0))
        >>> first["depth"] + second["depth"], first["trees"] + second["trees"]
        (3, 30)
    """
    places = _places(configs)
    random = np.random.default_rng(derive_seed(seed, "sample"))
    # Lots are drawn in an order that does not depend on which hyperparameter is written first.
    sorted_rows = np.lexsort(places) if len(places) else np.arange(len(configs))
    shuffled = sorted_rows[np.argsort(random.random(len(configs)))]
    tally, left = _Tally(places[:, shuffled]), len(configs)
    while left:
        run = tally.balanced_run(min(_LOOK_AHEAD, left))
        for chosen in run[:_KEPT] or tally.rarest()[:1]:
            tally.count(chosen, 1)
            left -= 1
            yield int(shuffled[chosen])


class _Tally:
    """How often each configuration's values, and its pairs of values, have been taken."""

    def __init__(self, places: IntArray) -> None:
        self._places, self._sizes = places, places.max(axis=1, initial=0) + 1
        self._by_value = [np.zeros(size, np.int64) for size in self._sizes]
        self._values, self._pairs = np.zeros((2, places.shape[1]), np.int64)

    def count(self, config: int, times: int) -> None:
        """Take a configuration, or with -1 put it back."""
        shared = self._places == self._places[:, config, None]
        self._values += times * shared.sum(axis=0)
        self._values[config] += times * _TAKEN
        # A pair of hyperparameters counts by its number of cells, as in a chi-squared statistic.
        self._pairs += times * ((self._sizes @ shared) ** 2 - self._sizes**2 @ shared)
        for counts, place in zip(self._by_value, self._places[:, config], strict=True):
            counts[place] += times

    def rarest(self) -> list[int]:
        """The configurations whose values have been taken least, with the rarest pairs first."""
        rarest = np.flatnonzero(self._values == self._values.min())
        return list(rarest[np.argsort(self._pairs[rarest], kind="stable")[:_MOST_TRIES]])

    def balanced_run(self, length: int) -> list[int]:
        """The longest run, up to `length`, that a brief search finds to keep the values level."""
        run: list[int] = []
        longest: list[int] = []
        tries = iter(range(_MOST_TRIES))

        def extend() -> None:
            if len(run) > len(longest):
                longest[:] = run
            if self._values.min() > sum(counts.min() for counts in self._by_value):
                return
            for config in self.rarest():
                if len(longest) == length or next(tries, None) is None:
                    return
                run.append(config)
                self.count(config, 1)
                extend()
                self.count(run.pop(), -1)

        extend()
        return longest


def _places(configs: Sequence[Config]) -> IntArray:
    """Each value's place among its hyperparameter's, shaped (those that vary, configurations)."""
    axes = []
    for name in sorted({name for config in configs for name in config}):
        place_of: dict[object, int] = {}
        places = [place_of.setdefault(config.get(name), len(place_of)) for config in configs]
        if len(place_of) > 1:
            axes.append(places)
    return np.array(axes, np.int64).reshape(len(axes), len(configs))
