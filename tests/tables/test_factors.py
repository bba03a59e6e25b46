"""Alphas before and after costs, where one factor ends before the others."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hyperlens.runner import run_backtest
from hyperlens.spec.rules import Rule
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.pages.portfolios import PORTFOLIOS
from tests.helpers import market, study_of
from tests.portfolios.test_rules import by_pandas

FRAME = market(months=96)
NAMES, COVERED = ["Mkt-RF", "SMB", "HML", "Mom"], 47
FACTORS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.03, (60, 4)), columns=NAMES)
FACTORS.loc[COVERED:, "Mom"] = None


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    path = tmp_path_factory.mktemp("factors") / "factors.csv"
    FACTORS.assign(month=sorted(set(FRAME["month"]))[-60:]).to_csv(path, index=False)
    study = study_of(data={"factors": {"path": path, "unit": "decimal"}}, refit_every=60)
    return run_backtest(study | {"portfolios": {"cost_bps": 80}}, FRAME, path.with_name("out"))


def test_every_factor_model_equals_statsmodels_on_the_months_that_all_factors_cover(results):
    rows = results.forecasts("ols").join(FRAME, ["id", "month"]).with_columns(ret="return")
    gross, turnover = by_pandas(rows.to_pandas(), Rule(10, "equal"))
    net = gross - 0.008 * np.append(0, turnover[1:])
    alphas = results.table("alphas").filter(weighting="equal")
    assert alphas["factor_model", "alpha_months"].rows() == [
        (m, COVERED) for m in ("CAPM", "FF3", "FF4")
    ]
    for row, count in zip(alphas.to_dicts(), (1, 3, 4), strict=True):
        for name, returns in (("alpha", gross), ("net_alpha", net)):
            fit = sm.OLS(returns[:COVERED], sm.add_constant(FACTORS[NAMES[:count]][:COVERED]))
            fit = fit.fit(cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": False})
            expected = 12 * fit.params["const"], fit.tvalues["const"]
            assert (row[name], row[f"{name}_t"]) == pytest.approx(expected)
    columns = ["factor_model", "alpha", "net_alpha", "net_alpha_t"]
    spread = results.table("portfolios").filter(weighting="equal", portfolio="H-L")
    assert spread[columns].row(0) == pytest.approx(alphas[columns].row(-1))


def test_the_page_names_both_alphas_and_their_factor_model(results):
    parts = PORTFOLIOS.sections(ShownStudy(results))[1].parts
    table = next(part for part in parts if part.title.startswith("After costs and factors"))
    cells = dict(zip(table.header, table.rows[0], strict=True))
    row = results.table("alphas").filter(weighting="equal").row(-1, named=True)
    assert cells["gross alpha (%)"] == f"{100 * row['alpha']:.1f}"
    assert cells["net alpha (%)"] == f"{100 * row['net_alpha']:.1f}" != cells["gross alpha (%)"]
    assert "against FF4 (Mkt-RF, SMB, HML, Mom)" in table.caption
