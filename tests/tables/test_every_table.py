"""What holds for all tables."""

import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.results import open_snapshot
from hyperlens.results.registry import TABLES
from hyperlens.runner import run_backtest
from hyperlens.store.snapshot import read_snapshot
from hyperlens_dashboards.report import render_report
from tests.helpers import market, study_of


@pytest.mark.slow
def test_snapshot_has_every_table_and_no_firms_data(results):
    path = results.details.save_snapshot()
    for name, table in TABLES.items():
        assert_frame_equal(table(read_snapshot(path)), results.table(name))
        assert "id" not in results.table(name)
    assert not hasattr(read_snapshot(path), "rows")
    with pytest.raises(InputError, match="opened from its snapshot"):
        open_snapshot(path).forecasts("enet", validation=6)


def test_every_column_is_declared_with_a_unit_and_a_sentence(results):
    hyperparameters = {key for m in results.details.models.values() for key in m.configs[0].values}
    for name, table in TABLES.items():
        assert set(results.table(name).columns) - hyperparameters <= table.shown_columns().keys()
        assert all(column.description.endswith(".") for column in table.columns)


@pytest.mark.slow
@pytest.mark.parametrize(("firms", "months"), [(3, 37), (12, 39), (60, 48)])
def test_every_table_of_a_tiny_study_can_be_made(tmp_path, firms, months):
    models = {
        "zero": {"family": "lasso", "grid": {"alpha": [1, 2]}},
        "mean": {"family": "mean"},
        "ols": {"family": "ols"},
        "vasa": {"family": "vasa"},
        "net": {"family": "volatility", "grid": {"epochs": 1}},
    }
    study = study_of(models) | {
        "explain": {"models": ["zero", "net"]},
        "double_sorts": {"models": ["zero", "net"], "measures": "garch"},
        "intervals": {"models": "net", "draws": 10, "steps": 1},
        "allocations": {"models": ["zero", "mean", "net"]},
    }
    results = run_backtest(study, market(firms=firms, months=months), tmp_path)
    assert not list(tmp_path.glob("analyses/*.failed"))
    assert "Allocations: zero" in render_report(results)
    assert {name for name in TABLES if results.table(name).is_empty()} <= {
        *("trials", "countries", "anomalies", "anomaly_sharpes"),
        *("track_record", "size_sorts", "alphas", "loadings"),
        *("firms", "firm_percentiles", "firms_by_size"),
        "deciles",
        *(["volatility_deciles", "participation"] * (firms < 10)),
        *(["forks"] * (months == 37)),  # One test month has no Sharpe ratio.
    }
    # A zero forecast is worse than the mean, unless the market fell.
    verdict, of_mean = (
        results.table("verdict")["verdict"][0],
        results.table("configs")["r2_from_mean"][0],
    )
    assert ("Lost cause (never better than the mean): the whole grid." in verdict) == (of_mean > 0)
