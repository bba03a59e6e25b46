import numpy as np
import pandas as pd
import polars as pl
import pytest

from hyperlens.panel.prepare.derive import FORMULAS
from tests.helpers import market, panel_of
from tests.panel.helpers import ONE_FIRM


def test_derived_features_use_returns_whose_own_row_was_dropped():
    frame = panel_of(ONE_FIRM, timing="contemporaneous", scale="none", derive=["mom1m"]).frame()
    assert frame["mom1m"].to_list() == pytest.approx([0.01, 0.04])


def test_derived_features_equal_rolling_windows_in_pandas():
    frame = market(firms=25, months=80)
    frame = frame.filter(pl.Series(np.random.default_rng(0).random(len(frame)) > 0.25))
    long = frame.to_pandas().set_index(["month", "id"])
    wide = long["return"].unstack()

    def window(oldest, newest, table=wide):
        length = oldest - newest + 1
        return table.shift(newest).rolling(length, min_periods=-(-2 * length // 3))

    def compounded(oldest, newest):
        return np.expm1(window(oldest, newest, np.log1p(wide)).sum())

    index = wide.mul(0).add(wide.mean(axis=1), axis=0)
    expected = {
        "mom1m": wide.shift(1),
        "mom6m": compounded(6, 2),
        "mom12m": compounded(12, 2),
        "mom36m": compounded(36, 13),
        "chmom": compounded(6, 1) - compounded(12, 7),
        "season": wide.shift(12),
        "retvol12": window(12, 1).std(),
        "maxret12": window(12, 1).max(),
        "skew36": window(36, 1).skew(),
        "beta36": window(36, 1).cov(index.shift(1)) / window(36, 1, index).var(),
    }
    table = pd.DataFrame({name: t.stack() for name, t in expected.items()}).reindex(long.index)
    table["indmom"] = (
        table["mom12m"]
        .groupby([long.index.get_level_values(0), long["industry"]])
        .transform("mean")
    )
    table = table.fillna(table.groupby("month").transform("median")).fillna(0)
    panel = panel_of(frame, features=[], derive=list(FORMULAS), industry="industry", scale="none")
    np.testing.assert_allclose(panel.frame()[list(FORMULAS)], table[list(FORMULAS)], atol=2e-6)
