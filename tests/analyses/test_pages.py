import numpy as np
import pytest

from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.pages.registry import PAGES


@pytest.mark.slow
def test_charts_hold_the_tables_figures(results):
    pick = Subject(ShownStudy(results), "net", 6)
    sections = (section for page in PAGES for section in page.sections(pick.study))
    parts = {p.title: p for s in sections if s.title.endswith(": net") for p in s.parts}

    def drawn(title, trace=0, axis="y"):
        return np.array(parts[title].figure.data[trace][axis], float)

    means = results.table("allocations").filter(strategy="sort")["mean"][0]
    assert drawn("Long minus short: returns over time")[-1] == pytest.approx(100 * means * 10 / 12)
    for trace, column in enumerate(("lower", "upper", "forecast")):
        expected = 100 * results.table("intervals")[column]
        np.testing.assert_allclose(drawn("The forecast and its interval", trace), expected)
    losses = pick.table("feature_importance").filter(period="all", kind="feature")["r2_loss"]
    np.testing.assert_allclose(
        drawn("Loss in R² by feature", axis="x"), 100 * losses.sort(descending=True)
    )
    realised = pick.table("volatility_deciles").filter(period="all")["realised_sd"]
    np.testing.assert_allclose(drawn("Predicted and realised volatility"), 100 * realised)
