"""Polars takes `^...$` and `*` for patterns. In a user's file they are names like any other."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens.panel.survey import survey
from hyperlens.runner import run_backtest
from hyperlens_dashboards.report import render_report
from tests.external.helpers import FRAME as MARKET
from tests.external.helpers import forecasts, study_with
from tests.helpers import market, panel_of, study_of
from tests.panel.helpers import FRAME, MONTHS

pytestmark = pytest.mark.parametrize("name", ["^Illiq$", "^.*$", "*"])
ROLES = {"id": "id", "month": "date", "return": "return", "industry": "industry", "size": "size"}


def renamed(frame, old, new):
    return pl.DataFrame([column.alias(new) if column.name == old else column for column in frame])


def written(frame, path):
    frame.write_csv(path) if path.suffix == ".csv" else frame.write_parquet(path)
    return str(path)


@pytest.mark.slow
@pytest.mark.parametrize("file", ["a.csv", "a.parquet"])
def test_any_column_of_a_panel_may_have_it(tmp_path, name, file):
    frame = FRAME.with_columns(c1=pl.when(pl.col("id") == 3).then(-9999).otherwise("c1"))
    keys = {key: column for column, key in ROLES.items()}
    expected = panel_of(path=written(frame, tmp_path / file), **keys).matrix
    for column in (*ROLES, "c1"):
        path = written(renamed(frame, column, name), tmp_path / file)
        given = {key: name if value == column else value for key, value in keys.items()}
        matrix = panel_of(path=path, **given).matrix
        np.testing.assert_array_equal(matrix.features, expected.features)
        np.testing.assert_array_equal(matrix.returns, expected.returns)
        assert len(survey(tmp_path / file, given).records.rows) == len(frame)
    assert name in matrix.names


def test_a_ticker_and_the_dates_of_a_wide_file_may_have_it(tmp_path, name):
    wide = FRAME.pivot("id", index="month", values="return")
    keys = {"preset": "wide-returns", "timing": None}
    expected = panel_of(path=written(wide, tmp_path / "a.csv"), **keys).rows["return"].sort()
    for column in ("month", "1"):
        path = written(renamed(wide, column, name), tmp_path / "a.csv")
        assert panel_of(path=path, **keys).rows["return"].sort().equals(expected)


def test_a_factor_a_rate_and_a_macro_series_may_have_it(tmp_path, name):
    values = np.random.default_rng(0).normal(0, 0.01, (2, len(MONTHS) + 1))
    series = pl.DataFrame({"date": ["1999-12", *MONTHS], "x": values[0], "y": values[1]})

    def panel(column):
        path = written(renamed(series, "x", column), tmp_path / "a.csv")
        file = {"path": path, "unit": "decimal"}
        macro = {"path": path, "predictors": [column], "standardize": False}
        return panel_of(
            FRAME, factors=[file, file], risk_free=file | {"column": column}, macro=macro
        )

    ours, expected = panel(name), panel("x")
    np.testing.assert_array_equal(ours.matrix.features, expected.matrix.features)
    np.testing.assert_array_equal(ours.matrix.returns, expected.matrix.returns)
    assert ours.factors.columns == ["month", name, "y"]
    assert ours.factors.rows() == expected.factors.rows()


@pytest.mark.slow
def test_a_column_of_external_forecasts_may_have_it(tmp_path, name):
    def r2(rows, **keys):
        study = study_with(written(rows, tmp_path / "a.csv"), **keys)
        return run_backtest(study, MARKET, tmp_path / "out").table("configs")[["r2_oos"]]

    rows = forecasts(depth=[1, 2])
    expected = r2(rows)
    assert_frame_equal(r2(renamed(rows, "depth", name)), expected)
    assert_frame_equal(r2(renamed(rows, "forecast", name), forecast=name), expected)


@pytest.mark.slow
def test_a_feature_and_a_factor_keep_it_through_the_analyses_and_the_report(tmp_path, name):
    factors = pl.DataFrame({"date": MONTHS, name: np.random.default_rng(0).normal(0, 0.03, 60)})
    data = {"factors": {"path": written(factors, tmp_path / "f.csv"), "unit": "decimal"}}
    study = study_of({"m": {"family": "ols", "features": [name, "c2"]}}, data) | {
        "explain": {"models": "m", "given": name},
        "double_sorts": {"models": "m", "characteristics": name, "measures": "linear"},
        "portfolios": {"size_sorts": [name]},
    }
    results = run_backtest(study, renamed(market(), "c1", name), tmp_path / "out")
    assert set(results.table("feature_importance")["feature"]) == {name, "c2"}
    assert set(results.table("loadings")["factor"]) == {name}
    assert set(results.table("size_sorts")["characteristic"]) == {name}
    assert "Loadings" in render_report(results)
