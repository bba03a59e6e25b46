"""How often the scorecard finds skill, over 500 simulated markets with a 1% mean return, market and
industry shocks, crises and t(4) noise. Each is a real study of 10 linear and 4 forest
configurations, their picks and remedies. Without a signal, 100 firms are followed for 300 test
months, whose first 24, 60 and 120 are the shorter studies. With one, it is the quickstart's panel.
"""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import in_parallel, study_file
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.snooping import superior_predictive_ability
from hyperlens.panel.simulate import simulate
from hyperlens.runner import run_backtest
from hyperlens.spec.schema import Simulate
from hyperlens.store.folder import StudyFolder
from hyperlens.store.study import StoredStudy
from hyperlens.tables.skill.candidates import stack_series
from hyperlens.tables.skill.tests import skill_columns
from hyperlens.tables.skill.tried import candidates

STUDIES, LENGTHS = 500, (24, 60, 120, 300)
MEAN_RETURN, MEAN_PER_SIGNAL = 0.01, 0.006
# The heaviest ridge costs nothing under the null, so it is the hardest case for the test's size.
PENALTIES = {"alpha": [0.0001, 0.0005, 0.002, 0.1, 10], "l1_ratio": [0, 1], "intercept": "free"}
MODELS = {
    "linear": {"family": "enet", "grid": PENALTIES},
    "forest": {"family": "forest", "grid": {"trees": 10, "depth": [1, 2, 3, 4], "features": 3}},
}


def fitted_study(folder: Path, market: dict, schedule: dict, seed: int) -> StoredStudy:
    frame = simulate(Simulate(**market), seed).drop("true_volatility", "true_expected_return")
    lift = MEAN_RETURN - MEAN_PER_SIGNAL * market["signal"]
    study = {"seed": seed, "data": {"timing": "lagged", "industry": "industry"}, "models": MODELS}
    frame = frame.drop("size", "volume").with_columns(pl.col("return") + lift)
    run_backtest(study | {"schedule": schedule}, frame, folder)
    return StoredStudy(StudyFolder(folder))


def without_signal(seed: int, lengths: tuple = LENGTHS, firms: int = 100) -> list:
    """For each length: whether there is said to be skill, and whether zero is beaten."""
    market = {"kind": "market", "firms": firms, "months": 60 + max(lengths), "signal": 0}
    schedule = {"test_start": "1985-01", "refit_every": 60, "validation": 12}
    with tempfile.TemporaryDirectory() as folder:
        study = fitted_study(Path(folder), market | {"characteristics": 6}, schedule, seed)
        tried, verdict = candidates(study, remedies=True), skill_columns(study, None)

    def p_value(series: str, months: int) -> float:
        gain = stack_series(tried, series, max(lengths))[:, :months]
        return superior_predictive_ability(
            gain[np.ptp(gain, axis=1) > 0], stationary_weights(months, seed)
        )

    assert p_value("selection", max(lengths)) == verdict["skill_p"]
    return [
        [p_value(series, months) < 0.05 for series in ("selection", "gain")] for months in lengths
    ]


def with_signal(seed: int) -> bool:
    """Whether there is said to be skill in a draw of the quickstart's panel."""
    quickstart = study_file("quickstart")
    schedule = quickstart["schedule"] | {"refit_every": 60}
    with tempfile.TemporaryDirectory() as folder:
        study = fitted_study(Path(folder), quickstart["data"]["simulate"], schedule, seed)
        assert len(study.calendar.months) == 120
        return skill_columns(study, None)["skill"] == "yes"


def main() -> None:
    seeds = [(seed,) for seed in range(STUDIES)]
    rates = np.mean(in_parallel(without_signal, seeds), axis=0)
    for months, (skill, beats_zero) in zip(LENGTHS, rates, strict=True):
        print(
            f"no signal, {months} months: skill in {skill:.1%}, beats zero in {beats_zero:.1%}",
            flush=True,
        )
    print(
        "the quickstart's signal, 120 months: skill in "
        f"{np.mean(in_parallel(with_signal, seeds)):.1%}"
    )
