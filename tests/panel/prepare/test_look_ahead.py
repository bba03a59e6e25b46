import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from hyperlens.common.months import format_month
from hyperlens.runner import run_backtest
from tests.helpers import from_month, market, study_of


def test_changing_the_future_leaves_past_forecasts_unchanged_under_every_transform(tmp_path):
    rng = np.random.default_rng(0)
    frame = (
        market(characteristics=12)
        .with_columns(sic=pl.col("id") * 137 % 3000 + 1000, rf=0.001)
        .drop("industry")
    )
    macro = pl.DataFrame(
        {"month": [format_month(1998 * 12 + i) for i in range(84)], "level": rng.normal(size=84)}
    )
    later, forecasts = from_month("2003-06"), []  # A row's features predict the month after it.
    for version, factor in enumerate((1, -3)):
        changed = frame.with_columns(
            *(
                pl.when(later).then(pl.col(c) * factor).otherwise(c).alias(c)
                for c in ("return", "c6", "c7")
            ),
            pl.when(later).then(pl.col("size") ** factor).otherwise("size").alias("size"),
            pl.when(later & (factor < 0)).then(2011).otherwise("sic").alias("sic"),
        )
        macro.with_columns(
            level=pl.when(later).then(pl.col("level") * factor).otherwise("level")
        ).write_csv(tmp_path / "macro.csv")
        data = {
            "timing": "contemporaneous",
            "check_returns": False,
            "risk_free": "rf",
            "industry": "sic",
            "sic_digits": 4,
            "min_industry_firms": 3,
            "lags": {"c6": 4},
            "screens": {"min_size_percentile": 10, "min_observed": 11},
            "clip_returns": 0.05,
            "impute": "bxs",
            "bxs": {"covariance_month": "2003-09"},
            "macro": {
                "path": tmp_path / "macro.csv",
                "predictors": ["level"],
                "interactions": True,
                "standardize": True,
            },
        }
        study = study_of({"m": {"family": "forest", "grid": {"trees": 5, "depth": [2, 6]}}}, data)
        forecasts.append(
            run_backtest(study, changed, tmp_path / str(version))
            .forecasts("m", validation=6)
            .drop("return")
        )
    assert_frame_equal(*(f.filter(~from_month("2003-07")) for f in forecasts), check_exact=True)
    assert not forecasts[0].equals(forecasts[1])
