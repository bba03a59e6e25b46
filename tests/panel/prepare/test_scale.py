import numpy as np
import polars as pl

from tests.helpers import market, panel_of


def test_rank_scaling_equals_pandas_after_rows_without_a_return_are_dropped():
    frame = market().with_columns(
        pl.col("c1").round(0), pl.when(pl.col("id") % 7 > 0).then(pl.col("return"))
    )
    pandas_frame = frame.drop_nulls("return").to_pandas()
    by_month = pandas_frame.groupby("month")[["c1", "c6"]]
    expected = (2 * by_month.rank() / (by_month.transform("count") + 1) - 1).fillna(0)
    np.testing.assert_allclose(
        panel_of(frame, features=["c1", "c6"]).matrix.features, expected, atol=1e-7
    )
