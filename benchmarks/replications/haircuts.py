"""The bias of the best Sharpe ratio and of its de-biased estimate, the coverage of the bound, and
the false alarms of the live record's tests. Monthly returns are t(5). The forecasts' true Sharpe
ratios are drawn around 0.3, and each case is simulated 1,000 times.
"""

import itertools

import numpy as np

from hyperlens.common.significance import SIGNIFICANT_EVIDENCE
from hyperlens.evaluation.accuracy import sharpe_ratio
from hyperlens.evaluation.best_sharpe import debiased_best, sharpe_bound
from hyperlens.evaluation.sequential import decay_evidence, skill_evidence

RUNS, LOOKS = 1000, 120
# The number of forecasts, the spread of their true Sharpe ratios, and their correlation.
GRIDS = ((1, 0, 0), (20, 0, 0.8), (200, 0, 0.5), (20, 0.3, 0.8), (200, 0.3, 0.5))


def shocks(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_t(5, shape) * np.sqrt(3 / 5)


def errors(months: int, grid: tuple, runs: int = RUNS) -> np.ndarray:
    """The mean error of the best and of the de-biased best, and how often the bound holds."""
    rng, (forecasts, spread, correlation), outcomes = np.random.default_rng(0), grid, []
    for _ in range(runs):
        true = 0.3 + spread * rng.normal(size=forecasts)
        returns = true[:, None] / np.sqrt(12) + np.sqrt(correlation) * shocks(rng, months)
        returns += np.sqrt(1 - correlation) * shocks(rng, forecasts, months)
        ratios = sharpe_ratio(returns)
        truth, covered = true[ratios.argmax()], sharpe_bound(returns) >= true.max()
        outcomes.append((ratios.max() - truth, debiased_best(returns)[0] - truth, covered))
    return np.mean(outcomes, axis=0)


def alarms(backtest_months: int, before: float, after: float, runs: int = RUNS) -> np.ndarray:
    """How often each evidence is ever significant, if the Sharpe ratio goes from one to another."""
    rng, found = np.random.default_rng(0), []
    for _ in range(runs):
        backtest = before / np.sqrt(12) + shocks(rng, backtest_months)
        live = after / np.sqrt(12) + shocks(rng, LOOKS)
        found.append(
            [
                any(test(live[: n + 1], backtest) >= SIGNIFICANT_EVIDENCE for n in range(LOOKS))
                for test in (skill_evidence, decay_evidence)
            ]
        )
    return np.mean(found, axis=0)


def main() -> None:
    for months, grid in itertools.product((36, 120, 300), GRIDS):
        text = "bias {:+.2f}, de-biased {:+.2f}, bound covers {:.1%}".format(*errors(months, grid))
        print(f"{months} months, (forecasts, spread, correlation) {grid}: {text}", flush=True)
    for months, change in itertools.product((36, 120, 300), ((0, 0), (1, 1), (2, 0))):
        text = "evidence in {:.1%}, decay in {:.1%}".format(*alarms(months, *change))
        print(f"backtest of {months} months, Sharpe ratio before and after {change}: {text}")
