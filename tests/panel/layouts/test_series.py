import numpy as np
import pandas as pd
import polars as pl

from hyperlens.common.months import format_month
from tests.helpers import market, panel_of


def test_standardized_macro_uses_its_own_past(tmp_path):
    level = pd.Series(np.random.default_rng(0).normal(5, 2, 72))
    pl.DataFrame(
        {"month": [format_month(1999 * 12 + i) for i in range(72)], "level": level}
    ).write_csv(tmp_path / "m.csv")
    frame = panel_of(
        market(), macro={"path": tmp_path / "m.csv", "predictors": "level", "standardize": True}
    ).frame()
    expected = ((level - level.expanding().mean()) / level.expanding().std())[11:71]
    np.testing.assert_allclose(
        frame.unique("month", maintain_order=True)["macro_level"], expected, atol=1e-6
    )
