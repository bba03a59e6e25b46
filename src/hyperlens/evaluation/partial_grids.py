"""What a part of a grid says of the whole, and how surely.

The part is taken to be as good as drawn at random. A balanced one is at least that good.
"""

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray

CONFIDENCE = 0.9
_SPARE_CONFIGS = 2  # Beyond the number of effects: without them there is no error to measure.
_MOST_CELLS_FOR_PAIRS = 4_000_000  # Of the regression's matrix.
_LARGEST_NONCENTRALITY = 9999  # SciPy searches no further.

Term = tuple[int, ...]  # One axis, or a pair.


class Interval(NamedTuple):
    """Two bounds, and the probability that what they are of lies between them."""

    low: float
    high: float
    confidence: float


def median_interval(lows: FloatArray, highs: FloatArray, whole: int) -> Interval | None:
    """Bound the median of `whole` configurations by the order statistics of some of them.

    It is the narrowest interval that reaches `CONFIDENCE`. Few configurations cannot reach that:
    they give their range, with its own confidence.

    Args:
        lows: The lowest result of each configuration that was drawn, over its settings.
        highs: Its highest.
        whole: How many configurations there are in all.
    """
    count = len(lows)
    if count < min(2, whole) or not count:
        return None
    # The k-th lowest is too high if fewer than k were drawn from the half up to the median.
    missed = 2 * np.cumsum(_hypergeometric(whole, (whole + 1) // 2, count))[: (count + 1) // 2]
    place = max(int((missed <= 1 - CONFIDENCE).sum()) - 1, 0)
    return Interval(np.sort(lows)[place], np.sort(highs)[-1 - place], float(1 - missed[place]))


def _hypergeometric(whole: int, marked: int, drawn: int) -> FloatArray:
    """The probability of drawing each number of marked items, from none to all that are drawn."""
    ways = math.comb(whole, drawn)
    counts = (math.comb(marked, k) * math.comb(whole - marked, drawn - k) for k in range(drawn + 1))
    return np.array([count / ways for count in counts])


def least_share(drawn: int, whole: int) -> float:
    """The least share of `whole` items that are alike, at `CONFIDENCE`, if all that were drawn are.

    Example:
        >>> least_share(drawn=5, whole=25)
        0.68
    """
    low, high, ways = drawn, whole, math.comb(whole, drawn)
    while low < high:
        alike = (low + high) // 2
        is_plausible = math.comb(alike, drawn) / ways > 1 - CONFIDENCE
        low, high = (low, alike) if is_plausible else (alike + 1, high)
    return low / whole


class Effect(NamedTuple):
    """The variance that a term adds to the whole grid, as a part of it measures that."""

    measured: float  # The mean square of its estimated effects, which their errors inflate.
    inflation: float  # What the errors are expected to add.
    freedom: int  # How many effects it has.
    error_freedom: int

    @property
    def variance(self) -> float:
        """The estimate without the inflation."""
        return max(self.measured - self.inflation, 0.0)

    def bounds(self) -> tuple[float, float]:
        """An interval for the variance, from the noncentral F distribution (Steiger, 2004)."""
        from scipy.special import fdtr, ncfdtrinc

        if self.inflation <= 1e-6 * self.measured:
            return self.variance, self.variance
        ratio, freedoms = self.measured / self.inflation, (self.freedom, self.error_freedom)
        low, high = (
            ncfdtrinc(*freedoms, level, ratio) if fdtr(*freedoms, ratio) > level else 0.0
            for level in ((1 + CONFIDENCE) / 2, (1 - CONFIDENCE) / 2)
        )
        unit = self.inflation / self.freedom
        if max(low, high) >= _LARGEST_NONCENTRALITY:
            return _wide_apart(self)
        return min(low * unit, self.variance), max(high * unit, self.variance)

    def redrawn(self, random: np.random.Generator) -> float:
        """The variance as another part of the same size might have measured it."""
        error = math.sqrt(self.inflation / self.freedom) * random.standard_t(self.error_freedom)
        return max(math.sqrt(self.variance) + error, 0) ** 2


def _wide_apart(effect: Effect) -> tuple[float, float]:
    """The interval of an effect that dwarfs its error: its root is then all but Student's."""
    from scipy.special import stdtrit

    reach = stdtrit(effect.error_freedom, (1 + CONFIDENCE) / 2)
    reach *= math.sqrt(effect.inflation / effect.freedom)
    return (math.sqrt(effect.variance) - reach) ** 2, (math.sqrt(effect.variance) + reach) ** 2


class PartialGrid:
    """Estimates the decomposition of a whole grid's variance, by least squares on a part.

    Some of the configurations are known, each under every combination of some settings. The axes
    are numbered with the hyperparameters first. Pairs of those count only if the part is large
    enough to tell all of them apart, and are otherwise left to the error.
    """

    def __init__(self, places: IntArray, whole: int) -> None:
        """`places` is shaped (known configurations, hyperparameters), of `whole` in all."""
        self._axes, self._unknown_share = places.shape[1], 1 - len(places) / whole
        self._columns: dict[Term, slice] = {}
        sizes = (places.max(axis=0) + 1).tolist()
        singles: list[Term] = [(), *((axis,) for axis in range(self._axes))]
        for terms in (singles + list(itertools.combinations(range(self._axes), 2)), singles):
            counts = [math.prod(sizes[axis] - 1 for axis in term) for term in terms]
            spare = _SPARE_CONFIGS if terms is singles else max(_SPARE_CONFIGS, sum(counts) // 4)
            is_too_large = (
                terms is not singles and sum(counts) * len(places) > _MOST_CELLS_FOR_PAIRS
            )
            if len(places) < sum(counts) + spare or is_too_large:
                continue
            self._matrix = np.hstack([_contrasts_of(term, places, sizes) for term in terms])
            if np.linalg.matrix_rank(self._matrix) == sum(counts):
                self._inverse = np.linalg.pinv(self._matrix)
                ends = itertools.pairwise(itertools.accumulate(counts, initial=0))
                self._columns = {term: slice(*span) for term, span in zip(terms, ends, strict=True)}
                break

    @property
    def is_estimable(self) -> bool:
        """Whether the part tells each hyperparameter's effect from the others', and from error."""
        return bool(self._columns)

    def effects(self, values: FloatArray) -> tuple[dict[Term, Effect], float]:
        """Each term's effect, and the whole grid's variance.

        `values` has an axis of the known configurations, and then one for each setting.
        """
        effects, total, settings = {}, 0.0, range(values.ndim - 1)
        freedom = len(values) - len(self._inverse)
        for size in range(values.ndim):
            for some in itertools.combinations(settings, size):
                responses = _setting_effects(values, some)
                coefficients = self._inverse @ responses
                error = np.square(responses - self._matrix @ coefficients).sum() / freedom
                total += error * (1 - len(self._inverse) * (1 - self._unknown_share) / len(values))
                for term, span in self._columns.items():
                    if not (axes := (*term, *(self._axes + axis for axis in some))):
                        continue
                    noise = self._unknown_share * error * np.square(self._inverse[span]).sum()
                    squares = np.square(coefficients[span])
                    effect = Effect(squares.sum(), noise, squares.size, freedom)
                    total += effect.measured - effect.inflation
                    if len(axes) <= 2:
                        effects[axes] = effect
        ordered = dict(sorted(effects.items(), key=lambda item: (len(item[0]), item[0])))
        return ordered, max(total, sum(effect.variance for effect in effects.values()))


def _contrasts(levels: int) -> FloatArray:
    """Helmert's contrasts, shaped (levels, levels - 1). They are uncorrelated, with variance 1."""
    contrasts = np.triu(np.ones((levels, levels)))[:, :-1]
    contrasts[np.arange(1, levels), np.arange(levels - 1)] = -np.arange(1, levels)
    return np.asarray(contrasts / contrasts.std(axis=0))


def _contrasts_of(term: Term, places: IntArray, sizes: Sequence[int]) -> FloatArray:
    """A term's columns of the regression. Over the whole grid, all columns are uncorrelated."""
    by_axis = (_contrasts(sizes[axis])[places[:, axis]] for axis in term)
    return reduce(
        lambda one, other: (one[:, :, None] * other[:, None]).reshape(len(places), -1),
        by_axis,
        np.ones((len(places), 1)),
    )


def _setting_effects(values: FloatArray, settings: Term) -> FloatArray:
    """Each configuration's exact coefficients for this term of the settings, a row for each."""
    for axis, levels in enumerate(values.shape[1:]):
        columns = _contrasts(levels) if axis in settings else np.ones((levels, 1))
        values = np.tensordot(values, columns / levels, (1, 0))
    return values.reshape(len(values), -1)
