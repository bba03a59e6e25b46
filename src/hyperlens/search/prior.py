"""The truncated bivariate normal prior of the core paper's section 6.2."""

import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri

from hyperlens.common.arrays import FloatArray
from hyperlens.common.errors import InputError
from hyperlens.spec.space import Range, SearchSpec

if TYPE_CHECKING:
    from optuna.trial import BaseTrial

_STRATA, _PER_STRATUM = 100, 50  # 5,000 draws.


class TruncatedNormalPrior:
    """A joint prior on two hyperparameters, for any Optuna study.

    Each has mean `low + kappa * (high - low)` and a 99% chance of lying below `high`, before both
    are truncated to their bounds.

    Optuna has no such distribution, so its sampler is given two quantiles to search, which are
    mapped onto Gibbs draws. Uniform proposals reproduce the prior, and TPE still learns.

    Args:
        bounds: The lowest and the highest value of each of the two, by name.
        correlation: Between the two, before they are truncated.
        kappa: Where the mean lies between the bounds, from 0 to 1.
        log: The names of those that are normal on a log scale.
        integer: The names of those that are rounded when they are suggested.
        seed: The same seed gives the same draws.

    Example:
        >>> import optuna
        >>> prior = hyperlens.TruncatedNormalPrior(
        ...     {"depth": (1, 6), "rate": (0.0001, 0.4)}, correlation=-0.9, integer=["depth"]
        ... )
        >>> sorted(prior.suggest(optuna.create_study().ask()))
        ['depth', 'rate']
    """

    def __init__(
        self,
        bounds: Mapping[str, tuple[float, float]],
        *,
        correlation: float,
        kappa: float = 0.25,
        log: Collection[str] = (),
        integer: Collection[str] = (),
        seed: int = 0,
    ) -> None:
        _check_arguments(bounds, correlation, kappa, log, integer)
        self.names = tuple(bounds)
        self._integer = set(integer)
        draws = _gibbs(correlation, kappa, np.random.default_rng(seed))
        for shares, (name, (low, high)) in zip(draws, bounds.items(), strict=True):
            values = low * (high / low) ** shares if name in log else low + (high - low) * shares
            shares[:] = np.clip(values, low, high)
        #: Shaped (5000, 2), before any rounding.
        self.draws: FloatArray = draws.T
        strata = self.draws[np.argsort(draws[0])].reshape(_STRATA, _PER_STRATUM, 2)
        self._strata = np.take_along_axis(strata, np.argsort(strata[..., 1])[..., None], axis=1)

    def at(self, first: float, second: float) -> dict[str, float]:
        """Return the draw at two quantiles.

        Args:
            first: A quantile of the first hyperparameter's marginal distribution, from 0 to 1.
            second: A quantile of the second one, given the first.

        Returns:
            The value of each, by name.
        """
        if not (0 <= first <= 1 and 0 <= second <= 1):
            raise InputError(f"prior: {(first, second)} are not quantiles. Give two from 0 to 1.")
        stratum = self._strata[min(int(first * _STRATA), _STRATA - 1)]
        draw = stratum[min(int(second * _PER_STRATUM), _PER_STRATUM - 1)].tolist()
        return {
            name: round(value) if name in self._integer else value
            for name, value in zip(self.names, draw, strict=True)
        }

    def suggest(self, trial: "BaseTrial") -> dict[str, float]:
        """Suggest values for a trial, and keep them in its user attributes.

        Args:
            trial: An Optuna trial.

        Returns:
            The value of each hyperparameter, by name.
        """
        values = self.at(*(trial.suggest_float(f"{name}_quantile", 0, 1) for name in self.names))
        for name, value in values.items():
            trial.set_user_attr(name, value)
        return values


def make_prior(search: SearchSpec, seed: int) -> TruncatedNormalPrior | None:
    """The prior that a search asks for, or None."""
    if search.prior is None:
        return None
    ranges = {n: r for n in search.prior.between if isinstance(r := search.space[n], Range)}
    return TruncatedNormalPrior(
        {name: (entry.low, entry.high) for name, entry in ranges.items()},
        correlation=search.prior.correlation,
        kappa=search.prior.kappa,
        log=[name for name, entry in ranges.items() if entry.log],
        integer=[name for name, entry in ranges.items() if isinstance(entry.low, int)],
        seed=seed,
    )


def _gibbs(correlation: float, kappa: float, rng: np.random.Generator) -> FloatArray:
    """Draws on the unit square, shaped (2, draws). Each ends a chain of its own."""
    sd = (1 - kappa) / ndtri(0.99)
    low, high = -kappa / sd, (1 - kappa) / sd
    step_sd = math.sqrt(1 - correlation**2)
    state = np.zeros((2, _STRATA * _PER_STRATUM))
    # A sweep keeps correlation² of the start; run until a millionth is left.
    for _ in range(20 + math.ceil(-14 / math.log(max(correlation**2, 1e-9)))):
        for axis in (0, 1):
            centre = correlation * state[1 - axis]
            cdf_low, cdf_high = ndtr((low - centre) / step_sd), ndtr((high - centre) / step_sd)
            quantile = cdf_low + (cdf_high - cdf_low) * rng.random(len(centre))
            state[axis] = np.clip(centre + step_sd * ndtri(quantile), low, high)
    draws: FloatArray = kappa + sd * state
    return draws


def _check_arguments(
    bounds: Mapping[str, tuple[float, float]],
    correlation: float,
    kappa: float,
    log: Collection[str],
    integer: Collection[str],
) -> None:
    if len(bounds) != 2:
        raise InputError(f"prior: bounds for {list(bounds)}. Give exactly two hyperparameters.")
    if not -0.99 <= correlation <= 0.99:
        raise InputError(f"prior: correlation {correlation} is out of range. Use -0.99 to 0.99.")
    if not 0 <= kappa < 1:
        raise InputError(f"prior: kappa {kappa} is out of range. Use at least 0, and below 1.")
    for name in (*log, *integer):
        if name not in bounds:
            raise InputError(f"prior: {name!r} has no bounds. List names from {list(bounds)}.")
    for name, (low, high) in bounds.items():
        if not (0 if name in log else -math.inf) < low < high < math.inf:
            raise InputError(
                f"prior: {name} has bounds {(low, high)}. "
                "Give low below high, and above 0 on a log scale."
            )
