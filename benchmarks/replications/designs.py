"""How often the scorecard finds skill where there is none, when a study sweeps 24 designs: four
targets, three horizons and two criteria. Each of 200 simulated markets has 100 firms, a 1% mean
return and 120 test months; each study has ridges, lassos and forests, and counts 96 forecasts as
configurations, 48 as picks, and their remedies."""

import tempfile

import numpy as np
import polars as pl

from benchmarks.common import in_parallel
from hyperlens.panel.simulate import simulate
from hyperlens.runner import run_backtest
from hyperlens.spec.schema import Simulate
from hyperlens.store.folder import StudyFolder
from hyperlens.store.study import StoredStudy
from hyperlens.tables.skill.tests import skill_columns
from hyperlens.tables.trading.specifications import holding_shares

STUDIES = 200
STUDY = {
    "data": {"timing": "lagged", "industry": "industry"},
    "schedule": {"test_start": "1985-01", "refit_every": 60, "validation": 12},
    "design": {
        "target": ["return", "demeaned", "standardized", "rank"],
        "horizon": [1, 3, 12],
        "select_by": ["mse", "rank_ic"],
    },
    "models": {
        "linear": {
            "family": "enet",
            "grid": {"alpha": [0.0005, 0.1, 10], "l1_ratio": [0, 1], "intercept": "free"},
        },
        "forest": {"family": "forest", "grid": {"trees": 10, "depth": [1, 3], "features": 3}},
    },
}


def without_signal(seed: int) -> list[float]:
    market = Simulate(kind="market", firms=100, months=180, characteristics=6, signal=0)
    frame = simulate(market, seed).drop("true_volatility", "true_expected_return", "size", "volume")
    frame = frame.with_columns(pl.col("return") + 0.01)
    with tempfile.TemporaryDirectory() as folder:
        study = StoredStudy(StudyFolder(run_backtest(STUDY | {"seed": seed}, frame, folder).path))
        row = skill_columns(study, None) | holding_shares(study, None)
    assert row["specifications"] == 48
    assert 96 + 48 < row["tried"] <= 96 + 48 * 6  # Remedies that are the same count once.
    others = [row[name] < 0.05 for name in ("ranking_p", "long_short_p")]
    return [row["skill"] == "yes", *others, row["holds_share"]]


def main() -> None:
    rates = np.mean(in_parallel(without_signal, [(seed,) for seed in range(STUDIES)]), axis=0)
    print(
        "skill in {:.1%}, target at most 7%; ranking_p under 0.05 in {:.1%}, long_short_p in "
        "{:.1%}; mean holds_share {:.1%}".format(*rates)
    )
