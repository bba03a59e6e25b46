"""Patton and Timmermann's (2010) monotonic relation test."""

import numpy as np

from hyperlens.common.arrays import FloatArray


def monotonic_relation(values: FloatArray, resampled: FloatArray) -> tuple[float, float]:
    """Plain and studentised p-values; small ones say that `values` rise at every step.

    `resampled` holds the same values for each bootstrap draw, shaped (draws, groups).
    """
    steps = np.diff(values)
    shifts = np.diff(resampled, axis=1) - steps
    if not np.isfinite(shifts).all():
        return np.nan, np.nan
    errors = shifts.std(axis=0)
    # Groups that hold the same firms never differ, so the rise is not strict.
    if (errors <= 1e-9 * resampled.std(axis=0).max()).any():
        return 1.0, 1.0
    raw_p, studentised_p = (
        float(np.mean((shifts / scale).min(axis=1) >= (steps / scale).min()))
        for scale in (1, errors)
    )
    return raw_p, studentised_p
