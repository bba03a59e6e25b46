"""Compile a study's kernels beside the reading of its panel and the start of Ray.

Numba keeps them on disk, so this happens once for each installation.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hyperlens.common.cache import cache_folder, code_fingerprint
from hyperlens.spec.study import Study

_SLOW_TO_COMPILE = ("xgboost", "forest", "network")
_PORTFOLIOS = "portfolios"  # Every study needs these, once its fits are done.


@contextmanager
def warming_up(study: Study) -> Iterator[None]:
    """For the length of the block, compile what the study needs and has not been compiled yet."""
    cache, used = cache_folder(), {spec.family.name for spec in study.models}
    if cache is None:
        yield
        return
    # The same code is compiled anew after it is installed anew.
    compilers, installed = [], Path(__file__).stat().st_mtime_ns
    for family in (*(name for name in _SLOW_TO_COMPILE if name in used), _PORTFOLIOS):
        done = cache / "compiled" / f"{family}-{code_fingerprint()}-{installed}"
        with suppress(OSError):
            if not done.exists():
                done.parent.mkdir(parents=True, exist_ok=True)
                command = [sys.executable, "-P", "-m", __name__, family, str(done)]
                quiet = subprocess.DEVNULL
                compilers.append(subprocess.Popen(command, stdout=quiet, stderr=quiet))
    try:
        yield
    finally:
        for compiler in compilers:
            compiler.kill()
            compiler.wait()


def _fit_briefly(name: str) -> None:
    import numpy as np

    from hyperlens.models.protocol import Rows, Sample, Workspace
    from hyperlens.models.registry import FAMILIES

    values = np.random.default_rng(0).random((20, 3))
    features, returns = values[:, 1:].astype(np.float32), values[:, 0].copy()
    features.flags.writeable = returns.flags.writeable = False  # As a worker has them.
    rows, family = Rows(features, returns, range(1), np.array([0, 20])), FAMILIES[name]
    config = family.shortened(family.complete({}))
    family.fit([config], Sample(rows, rows, ("a", "b"), 0, 0), Workspace(), None).predict(features)


def _trade_briefly() -> None:
    import numpy as np

    from hyperlens.evaluation.decay import later_scores, rank_by_month
    from hyperlens.portfolios.deciles import DecileTrader
    from hyperlens.portfolios.rules import Market
    from hyperlens.spec.rules import Rule

    market = Market(np.zeros(2), np.array([0, 2]), np.full(2, -1))
    market.trade(np.zeros(2, np.float32), [Rule()])
    forecasts, ranked = np.zeros((1, 2), np.float32), rank_by_month(np.zeros(2), market.starts)
    DecileTrader(market, ["equal"], 1).trade(forecasts, np.zeros(1, int), np.zeros(1, bool))
    later_scores(ranked, ranked, np.arange(2), market.starts, np.zeros((1, 2), int))


if __name__ == "__main__":
    if sys.argv[1] == _PORTFOLIOS:
        _trade_briefly()
    else:
        _fit_briefly(sys.argv[1])
    Path(sys.argv[2]).touch()
