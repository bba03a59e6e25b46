"""1,024 specifications on US stocks (691,333 test rows), once the fits are stored: 32 picks of two
linear models, under 32 rules, with every kind of cost and five capitals. A new process makes each
table, another every table and the report, and Chromium draws the page.
The panel is study/us-panel.csv, or the file that US_PANEL names."""

import tempfile

from benchmarks.common import us_study
from benchmarks.speed import system
from benchmarks.speed.browsing import time_page
from hyperlens.runner import run_backtest

ALPHAS = [0.0001, 0.0005, 0.002]
SWEEP = {
    "design": {
        "target": ["return", "demeaned", "standardized", "rank"],
        "horizon": [1, 12],
        "select_by": ["mse", "rank_ic"],
    },
    "portfolios": {
        "cost_bps": {"by_size": [150, 60, 25, 10, 5]},
        "borrow_bps": 30,
        "impact": {"share_of_size": 0.005},
        "capital": [1e3, 1e4, 1e5, 1e6, 1e7],
        "rules": {
            "quantiles": [5, 10],
            "weighting": ["equal", "capped"],
            "trade_above": [0, 20],
            "hold": [1, 3],
            "neutral": ["none", "industry"],
        },
    },
    "models": {
        "lasso": {"family": "lasso", "grid": {"alpha": ALPHAS}},
        "enet": {"family": "enet", "grid": {"alpha": ALPHAS}},
    },
}
_EVERYTHING = (
    "import sys, hyperlens, hyperlens.runner; results = hyperlens.load(sys.argv[1]); "
    "results.details.save_snapshot(); hyperlens.runner.write_report(results)"
)


def main() -> None:
    if (study := us_study()) is None:
        print("skipped: the panel is not there")
        return
    with tempfile.TemporaryDirectory() as folder:
        run_backtest(study | SWEEP, None, folder)
        for label, arguments in (
            ("specifications", ["-m", "hyperlens", "table", folder, "specifications"]),
            ("capacity", ["-m", "hyperlens", "table", folder, "capacity"]),
            ("every table and the report", ["-c", _EVERYTHING, folder]),
        ):
            run = system.watch(arguments, memory=True)
            print(
                f"{label}: {run.seconds:.1f} s and {run.peak_bytes / 1e9:.2f} GB, "
                "target 60 s and 3 GB"
            )
        print(f"the page draws in {time_page(folder, 'specifications'):.2f} s, target 2 s")
