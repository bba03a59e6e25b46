import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens.runner import run_backtest
from tests.analyses.helpers import STUDY
from tests.helpers import from_month, market


@pytest.mark.slow
def test_changing_the_future_leaves_errors_measures_and_weights_unchanged(tmp_path):
    frame = market(firms=25, months=76, characteristics=3)
    changed = frame.with_columns(
        pl.when(from_month("2006-02"))
        .then(0.1 - pl.col("return"))
        .otherwise("return")
        .alias("return"),
        *(
            pl.when(from_month("2006-03")).then(1 / pl.col(c)).otherwise(c).alias(c)
            for c in ("c2", "size")
        ),
    ).filter(~(from_month("2006-03") & (pl.col("id") % 5 == 0)))
    study = STUDY | {
        "schedule": {"test_start": "2005-12", "validation": 6},
        "explain": None,
        "portfolios": {"quantiles": 3, "impact": {"share_of_size": 0.005}, "capital": 0.01},
        "double_sorts": {"characteristics": "c2", "measures": ["garch", "gjr", "linear"]},
        "allocations": {"models": "net", "firms": 10, "history": 30, "top": 3},
    }
    both = [run_backtest(study, own, tmp_path / str(n)) for n, own in enumerate((frame, changed))]
    forecasts, sorts = both[0].forecasts("net", validation=6), both[0].table("double_sorts")
    earlier = frame.filter(~from_month("2005-12")).group_by("id").len().filter(pl.col("len") >= 60)
    covered = forecasts.join(earlier, on="id").to_pandas()
    thirds = covered.groupby("month")["forecast"].transform(lambda f: pd.qcut(f, 3, labels=False))
    expected = 12 * covered.groupby([thirds, "month"])["return"].mean().unstack().mean(axis=1)
    same_rows = sorts.filter(sorting="single", measure="garch", weighting="equal")
    np.testing.assert_allclose(same_rows["mean"][:3], expected)
    assert "cost_aware" in both[0].table("allocations")["strategy"]
    assert both[0].table("risk_return")["correlation"].count() == 5 * 5
    for ask in (
        lambda r: r.forecasts("net", validation=6).drop("return"),
        lambda r: r.weights("net"),
        lambda r: r.table("risk_return"),
        lambda r: r.table("intervals"),
    ):
        first, second = map(ask, both)
        assert_frame_equal(
            *(t.filter(~from_month("2006-03")) for t in (first, second)), check_exact=True
        )
        assert not first.equals(second)
