"""Every way of choosing. One that is added to `REMEDIES` is scored, drawn and can be predicted."""

import math

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray, IntArray
from hyperlens.common.errors import InputError
from hyperlens.common.text import suggest
from hyperlens.selection.choice import Average, Evidence, Remedy


def _lowest(losses: FloatArray, eligible: BoolArray) -> IntArray:
    """The eligible configuration with the lowest loss, if any has one. The first wins a tie."""
    known = np.flatnonzero(eligible & ~np.isnan(losses))
    return known[np.argsort(losses[known], kind="stable")[:1]]


def _winner(evidence: Evidence) -> IntArray:
    return _lowest(evidence.losses, evidence.eligible)


def _whole_grid(evidence: Evidence) -> IntArray:
    return np.flatnonzero(evidence.eligible)


def _best_quarter(evidence: Evidence) -> IntArray:
    eligible = _whole_grid(evidence)
    best_first = eligible[np.argsort(evidence.losses[eligible], kind="stable")]
    return np.sort(best_first[: math.ceil(len(eligible) / 4)])


def _best_so_far(evidence: Evidence) -> IntArray:
    so_far = evidence.test_losses
    if so_far is None or not np.isfinite(so_far[evidence.eligible]).any():
        return _winner(evidence)
    return _lowest(so_far, evidence.eligible)


WINNER = Remedy(
    "winner",
    "validation's winner",
    "That of the configuration with the lowest validation loss.",
    _winner,
    needs_grid=False,
)
REMEDIES = {
    remedy.name: remedy
    for remedy in (
        WINNER,
        Remedy(
            "mean",
            "the grid's mean",
            "For each firm, the mean forecast of the whole grid.",
            _whole_grid,
        ),
        Remedy(
            "median",
            "the grid's median",
            "For each firm, the median forecast of the whole grid.",
            _whole_grid,
            Average.MEDIAN,
        ),
        Remedy(
            "best_quarter",
            "the mean of the best quarter",
            "The mean of the quarter of the grid that has the lowest validation losses.",
            _best_quarter,
        ),
        Remedy(
            "best_so_far",
            "the best so far",
            "That of the configuration that did best in all earlier test months.",
            _best_so_far,
            uses_test_losses=True,
        ),
        Remedy(
            "shrunk",
            "the winner, shrunk",
            "The winner's, pulled towards the mean return as far as earlier test months suggest.",
            _winner,
            needs_grid=False,
            shrinks=True,
        ),
    )
}


def remedy_named(name: object) -> Remedy:
    """Return the remedy that a user has named."""
    if not isinstance(name, str) or name not in REMEDIES:
        raise InputError(f"remedy: there is no {name!r}. {suggest(name, REMEDIES)}")
    return REMEDIES[name]
