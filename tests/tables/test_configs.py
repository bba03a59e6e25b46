import numpy as np
import pytest

from hyperlens.runner import run_backtest
from tests.helpers import study_of
from tests.tables.helpers import FRAME, MODELS, r2, row


@pytest.mark.slow
def test_seed_spread_is_that_of_the_single_nets(results, tmp_path):
    """A mean of k nets less a mean of k - 1 gives the kth net's own forecast."""
    models = {"net": {"family": "network", "grid": MODELS["net"]["grid"] | {"seeds": [1, 2, 3]}}}
    study = run_backtest(
        study_of(models, {"volume": "volume"}, test_start="2005-01", refit_every=24),
        FRAME,
        tmp_path,
    )
    made = [study.forecasts("net", config={"seeds": k}).to_pandas() for k in (1, 2, 3)]
    nets = np.diff(
        [0 * made[0]["forecast"], *(k * m["forecast"] for k, m in enumerate(made, 1))], axis=0
    )
    scores = [
        r2(made[0].assign(zero=made[0]["return"] ** 2, error=(made[0]["return"] - net) ** 2))
        for net in nets
    ]
    assert row(results, "summary", model="net")["r2_seed_sd"] == pytest.approx(
        np.std(scores, ddof=1), rel=1e-4
    )
