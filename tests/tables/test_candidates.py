"""A search cannot be laundered by taking its losers out of the study file."""

import polars as pl
import pytest

import hyperlens
from hyperlens.runner import run_backtest
from tests.helpers import from_month, market, study_of

FRAME = market(months=72, signal=1.5)
GRID = {"trees": 5, "depth": [1, 2, 4], "features": [1, 3, 6]}


def forests(name="m", **grid):
    return study_of({name: {"family": "forest", "grid": GRID | grid}})


def figures(results):
    """Of the first model, and of all."""
    return results.table("snooping")["tried", "spa_p", "reality_check_p"].rows()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m", "renamed"])
def test_narrowing_a_grid_to_one_configuration_changes_no_test(tmp_path, name):
    whole, narrow = (
        figures(run_backtest(forests(), FRAME, tmp_path / "a")),
        forests(name, depth=2, features=3),
    )
    assert whole[0][0] == 9 + 1
    for _ in range(2):
        assert figures(run_backtest(narrow, FRAME, tmp_path / "a")) == whole
    assert figures(run_backtest(narrow, FRAME, tmp_path / "b")) != whole
    assert figures(run_backtest(forests(), FRAME, tmp_path / "a")) == whole


@pytest.mark.slow
def test_another_seed_counts_again_and_appended_months_do_not(tmp_path):
    for last in ("2005-07", "2005-10", "2006-01"):
        results = run_backtest(forests(), FRAME.filter(~from_month(last)), tmp_path)
        assert figures(results)[0][0] == 10
    assert figures(run_backtest(forests() | {"seed": 1}, FRAME, tmp_path))[0][0] == 20
    assert len(pl.read_parquet(tmp_path / "earlier.parquet")) == 10 + 5  # With its remedies.


def test_adding_a_month_while_narrowing_launders_nothing(tmp_path):
    run_backtest(forests(), FRAME.filter(~from_month("2005-12")), tmp_path)
    assert figures(run_backtest(forests(depth=2, features=3), FRAME, tmp_path))[0][0] == 10


def test_forecast_from_data_with_a_leak_counts_but_cannot_win(tmp_path):
    noise = market(months=72, signal=0)
    assert figures(run_backtest(study_of(), noise.with_columns(leak="return"), tmp_path))[0][
        :2
    ] == (
        1,
        0,
    )
    tried, p, _ = figures(run_backtest(study_of(), noise, tmp_path))[0]
    assert (tried, p > 0.1) == (2, True)


def test_configurations_that_only_the_scores_remember_count_too(tmp_path):
    """As hyperlens 0.2 left a narrowed grid."""
    run_backtest(forests(), FRAME, tmp_path)
    run_backtest(forests(depth=2, features=3), FRAME, tmp_path)
    (tmp_path / "earlier.parquet").unlink()
    assert figures(hyperlens.load(tmp_path))[0][0] == 9
