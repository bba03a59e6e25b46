"""Information and calibration, against plain pandas and at other scales."""

import shutil

import polars as pl
import pytest

import hyperlens
from hyperlens.runner import run_backtest
from tests.helpers import ROOT, market, study_of
from tests.tables.helpers import hac_t, monthly_information, row

METRICS = ("information", "information_t", "calibration")


@pytest.mark.parametrize(
    ("table", "where", "asked"),
    [
        ("validated", {}, {"validation": 6}),
        ("remedies", {"remedy": "median"}, {"remedy": "median"}),
        ("configs", {"alpha": 0.002, "l1_ratio": 0.9}, {"config": "alpha=0.002,l1_ratio=0.9"}),
    ],
)
def test_they_equal_those_of_pandas(results, table, where, asked):
    rows = results.pandas.forecasts("enet", **asked).astype({"forecast": float})
    monthly, by_month = monthly_information(rows), rows.groupby("month")
    covariance = by_month.apply(lambda m: m["return"].cov(m["forecast"], ddof=0))
    slope = covariance.sum() / by_month["forecast"].var(ddof=0).sum()
    ours = row(results, table, **where)
    assert [ours[name] for name in METRICS] == pytest.approx(
        [monthly.mean(), hac_t(monthly), slope]
    )


def test_a_constant_forecast_has_no_information_and_no_calibration(results):
    assert [row(results, "configs", alpha=5)[name] for name in METRICS] == [0, None, None]


def test_only_calibration_depends_on_the_scale(tmp_path):
    frame = market(signal=3)
    truth = frame.select("id", "month", forecast="true_expected_return")
    scaled = (truth.with_columns(pl.col("forecast") * k, k=float(k)) for k in (1, 0.1, 3))
    model = {"family": "external", "path": pl.concat(scaled), "check_unit": False}
    results = run_backtest(study_of({"m": model}), frame, tmp_path)
    configs, oracle = results.table("configs"), results.oracle()
    assert configs["information"].to_list() == pytest.approx([oracle["information"]] * 3)
    slopes = configs["calibration"] * configs["k"]
    assert slopes.to_list() == pytest.approx([oracle["calibration"]] * 3)
    assert oracle["calibration"] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("fixture", ["format-1", "format-2-record"])
def test_released_folders_get_them_from_their_forecasts(tmp_path, fixture):
    folder = shutil.copytree(ROOT / "tests/fixtures" / fixture / "folder", tmp_path / "folder")
    results = hyperlens.load(folder)
    for pick in results.table("validated").filter(status="ok").iter_rows(named=True):
        design = {key: pick[key] for key in results.details.design_levels}
        rows = results.pandas.forecasts(
            pick["model"], validation=pick["validation_months"], design=design
        )
        assert pick["information"] == pytest.approx(monthly_information(rows).mean(), abs=1e-9)
