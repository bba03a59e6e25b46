"""Value-weighted and net Sharpe ratios across the grid."""

import shutil

import numpy as np
import polars as pl
import pytest

import hyperlens
from hyperlens import InputError
from hyperlens.results import open_snapshot
from hyperlens.runner import run_backtest
from hyperlens.spec.rules import Rule
from tests.helpers import market, study_of
from tests.portfolios.test_rules import by_pandas
from tests.tables.helpers import FRAME, row

METRICS = ["net_sharpe", "value_sharpe", "net_value_sharpe"]


@pytest.mark.slow
def test_a_configurations_ratios_equal_pandas_on_its_forecasts(results):
    values = {"alpha": 0.0001, "l1_ratio": 0.9}
    rows = results.forecasts("enet", config=values).join(FRAME, ["id", "month"])
    rows, expected = rows.with_columns(ret="return", nyse=False).to_pandas(), []
    for weighting in ("equal", "value"):
        returns, turnover = by_pandas(rows, Rule(weighting=weighting))
        for monthly in (returns, returns - 0.001 * np.append(0, turnover[1:])):
            expected.append(np.sqrt(12) * monthly.mean() / monthly.std(ddof=1))
    found = row(results, "configs", **values)
    assert [found[name] for name in ("sharpe", *METRICS)] == pytest.approx(expected)


def test_picks_agree_with_the_scorecard_and_boxes_with_configs(results):
    np.testing.assert_allclose(
        results.table("validated")[METRICS], results.table("scorecard")[METRICS][:-1]
    )
    grid = results.table("configs").filter(model="enet", l1_ratio=0.2)
    snapshot = open_snapshot(results.details.save_snapshot())
    for metric in METRICS:
        boxes = snapshot.table("sensitivity", metric=metric).filter(model="enet", value="0.2")
        assert boxes["median"][0] == pytest.approx(grid[metric].fill_null(0).median())
    assert grid.filter("constant")[METRICS].null_count().row(0) == (1, 1, 1)


def test_kept_series_spare_the_forecasts_but_never_outlive_their_data(tmp_path):
    study, frame = study_of(data={"features": ["c1", "c2"]}), market()
    first = run_backtest(study, frame, tmp_path / "out")
    first.details.save_snapshot()
    (tmp_path / "out/snapshot.zip").unlink()
    shutil.copytree(tmp_path / "out", tmp_path / "copy")
    for path in (tmp_path / "copy/forecasts").iterdir():
        path.write_bytes(bytes(path.stat().st_size))
    assert hyperlens.load(tmp_path / "copy").table("configs").equals(first.table("configs"))
    resized = run_backtest(study, frame.with_columns(size=1 / pl.col("size")), tmp_path / "out")
    before, after = (results.table("configs").row(0, named=True) for results in (first, resized))
    assert before["net_sharpe"] == after["net_sharpe"]
    assert before["value_sharpe"] != after["value_sharpe"]
    (tmp_path / "out/traded.parquet").write_text("damaged")
    assert hyperlens.load(tmp_path / "out").table("configs").equals(resized.table("configs"))


def test_value_weights_without_sizes_are_empty_and_refused_as_a_metric(tmp_path):
    results = run_backtest(study_of(data={"size": None}), market(), tmp_path)
    assert results.table("configs")[METRICS].null_count().row(0) == (0, 1, 1)
    with pytest.raises(InputError, match=r"has a value_sharpe.*data\.size"):
        results.table("importance", metric="value_sharpe")
