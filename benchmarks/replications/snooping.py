"""Size and power at 5%, over 200 simulations of 200 configurations, and the time for 2,000.
With 200 runs, a true rate of 5% shows as at most 8% nineteen times in twenty."""

import numpy as np

from benchmarks.common import timed
from benchmarks.replications.nulls import (
    confidence_set_drops,
    grid_rejections,
    monotonic_rejections,
    series,
)
from hyperlens.evaluation import snooping
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.confidence_set import confidence_set_p


def main() -> None:
    for months, signal, wild in (
        (24, 0, 0),
        (60, 0, 0),
        (120, 0, 0),
        (300, 0, 0),
        (300, 0, 10),
        (300, 0.35, 0),
        (300, 0.35, 10),
    ):
        print(
            f"{months} months, signal {signal}, {wild} wild:",
            grid_rejections(200, 200, months, signal=signal, wild=wild),
        )
    for months, signal in ((24, 0), (60, 0), (120, 0), (120, 0.55)):
        for idle in (0, 12):
            rates = grid_rejections(200, 200, months, signal=signal, idle=idle)
            print(f"{months} months, signal {signal}, {idle} idle but for a year:", rates)
    for months in (60, 120, 300):
        dropped = confidence_set_drops(200, 200, months)
        print(f"90% confidence set, {months} months: drops an equal configuration in {dropped:.1%}")
    for months, step in ((120, 0), (300, 0), (300, 0.1)):
        print(
            f"monotonic relation, {months} months, step {step}:",
            monotonic_rejections(200, months, step=step),
        )
    gain, weights = series(np.random.default_rng(0), 2000, 300), stationary_weights(300, 0)
    confidence_set_p(gain[:5], weights)
    tests = (
        snooping.reality_check,
        snooping.superior_predictive_ability,
        snooping.romano_wolf,
        confidence_set_p,
    )
    seconds = (
        sum(timed(test, gain, weights)[0] for test in tests)
        + timed(snooping.overfitting_probability, gain)[0]
    )
    print(f"all five tests on 2,000 configurations x 300 months: {seconds:.1f} s")
