"""Simulated loss differentials and portfolio returns with a known truth."""

import numpy as np
from scipy.signal import lfilter

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation import snooping
from hyperlens.evaluation.bootstrap import stationary_weights, widened
from hyperlens.evaluation.confidence_set import confidence_set_p
from hyperlens.evaluation.monotonic import monotonic_relation


def series(rng: np.random.Generator, count: int, months: int) -> FloatArray:
    """Mean 0 and variance 1: t(5) shocks, autocorrelation 0.2, and 0.3 between any two."""
    shocks = rng.standard_t(5, (count + 1, months)) * np.sqrt(0.6)
    mixed = np.sqrt(0.3) * shocks[0] + np.sqrt(0.7) * shocks[1:]
    return np.asarray(lfilter([np.sqrt(1 - 0.2**2)], [1, -0.2], mixed))


def idle_but_for_a_year(rng: np.random.Generator, count: int, months: int) -> FloatArray:
    """As of nets that collapse in all refits but one, and then lose 0.5 to 3 deviations a month."""
    year = np.arange(months) // 12 == rng.integers(months // 12, size=(count, 1))
    return np.asarray(year * (series(rng, count, months) - rng.uniform(0.5, 3, (count, 1))))


def grid_rejections(
    runs: int, configs: int, months: int, *, signal: float = 0, wild: int = 0, idle: int = 0
) -> dict[str, float]:
    """How often each test rejects at 5%. One configuration's mean is `signal` standard deviations;
    `wild` more are 100 times as volatile, and worse than the benchmark; `idle` more are so only in
    one year."""
    p_values = []
    for run in range(runs):
        rng, weights = np.random.default_rng(run), stationary_weights(months, run)
        gain = series(rng, configs + wild, months)
        gain[0] += signal
        gain[configs:] = 100 * (gain[configs:] - 0.1)
        gain = np.vstack([gain, idle_but_for_a_year(rng, idle, months)])
        p_values.append(
            [
                snooping.naive_p(gain)[gain.mean(axis=1).argmax()],
                snooping.reality_check(gain, widened(weights)),
                snooping.superior_predictive_ability(gain, weights),
                snooping.romano_wolf(gain, weights).min(),
            ]
        )
    rates = np.mean(np.array(p_values) < 0.05, axis=0).tolist()
    return dict(zip(("naive", "reality check", "SPA", "Romano-Wolf"), rates, strict=True))


def confidence_set_drops(runs: int, configs: int, months: int) -> float:
    """How often the 90% confidence set drops any of some equally good configurations."""
    lowest = (
        confidence_set_p(
            series(np.random.default_rng(run), configs, months), stationary_weights(months, run)
        ).min()
        for run in range(runs)
    )
    return float(np.mean(np.fromiter(lowest, float) < 0.1))


def monotonic_rejections(runs: int, months: int, *, step: float = 0) -> dict[str, float]:
    """Ten portfolios whose means rise by `step` standard deviations each."""
    p_values = []
    for run in range(runs):
        returns = series(np.random.default_rng(run), 10, months) + step * np.arange(10)[:, None]
        p_values.append(
            monotonic_relation(returns.mean(axis=1), stationary_weights(months, run) @ returns.T)
        )
    return dict(
        zip(
            ("plain", "studentised"),
            np.mean(np.array(p_values) < 0.05, axis=0).tolist(),
            strict=True,
        )
    )
