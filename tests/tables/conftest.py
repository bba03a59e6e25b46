import polars as pl
import pytest

from hyperlens.runner import run_backtest
from tests.helpers import study_of
from tests.tables.helpers import FRAME, MODELS


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("conclusions")
    FRAME.group_by("month").agg(market=pl.mean("return")).write_csv(folder / "factors.csv")
    data = {"volume": "volume", "factors": {"path": folder / "factors.csv", "unit": "decimal"}}
    return run_backtest(
        study_of(MODELS, data, test_start="2005-01", refit_every=24), FRAME, folder / "out"
    )


@pytest.fixture(scope="session")
def plain(results):
    table = FRAME.to_pandas()
    table["prevailing"] = (
        table.groupby("id")["return"].transform(lambda r: r.expanding().mean().shift()).fillna(0)
    )
    for model in ("enet", "xgb"):
        made = results.forecasts(model, validation=6).select(
            "id", "month", pl.col("forecast").cast(float).alias(model)
        )
        table = table.merge(made.to_pandas())
    return table.assign(zero=table["return"] ** 2, error=(table["return"] - table["enet"]) ** 2)
