import numpy as np
import pytest

import hyperlens
from hyperlens_dashboards.figures.axes import extent_of
from hyperlens_dashboards.pages.sensitivity import corner_parts
from hyperlens_dashboards.pages.study import ShownStudy
from hyperlens_dashboards.report import render_report
from tests.conftest import HOSTILE_MODEL
from tests.helpers import market, run_here, study_of, watch_faults


@pytest.fixture(scope="module")
def page(whole_run, browser):
    page = browser.new_context(offline=True).new_page()
    watch_faults(page, "file:")
    page.goto((whole_run.folder / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=60_000)
    return page


def chart(page, section, title):
    heading = page.get_by_role("heading", name=section, exact=True, level=2)
    return (
        page.locator("section", has=heading)
        .locator("figure", has_text=title)
        .locator(".chart")
        .first
    )


@pytest.mark.slow
def test_report_draws_every_chart_offline_and_keeps_names_as_text(page, whole_run):
    assert page.faults == []
    assert (
        page.locator(".chart:has(.main-svg)").count() == page.locator(".chart:visible").count() > 30
    )
    assert page.inner_text("h1") == whole_run.study["name"]
    assert HOSTILE_MODEL in page.locator(".xtick text").all_text_contents()
    assert page.locator("body img, h1 b").count() == 0


@pytest.mark.slow
def test_boxes_hold_the_quartiles_of_the_table(page, whole_run):
    configs = hyperlens.load(whole_run.folder).table("configs")
    boxes = chart(page, "forest", "R² by depth").evaluate(
        "c => [c.data[0].q1, c.data[0].median, c.data[0].q3]"
    )
    expected = [
        np.percentile(100 * configs.filter(model="forest", depth=d)["r2_oos"], [25, 50, 75])
        for d in (1, 3)
    ]
    np.testing.assert_allclose(np.transpose(boxes), expected)


@pytest.mark.slow
def test_hover_names_the_configuration(page, whole_run):
    row = (
        hyperlens.load(whole_run.folder).table("configs").filter(model="forest", depth=3, trees=10)
    )
    figure = chart(page, "forest", "R² by depth")
    figure.scroll_into_view_if_needed()
    figure.locator(".scatterlayer .point").last.hover(force=True)
    label = figure.locator(".hovertext").text_content()
    assert row["config"][0] in label
    assert "trees 10, depth 3" in label


@pytest.mark.slow
def test_captions_count_diverged_configurations_and_the_great_recession_is_shaded(page):
    assert (
        "2 diverged (not drawn)"
        in chart(page, "xgb", "R² by learning_rate").locator("..").inner_text()
    )
    shapes = chart(page, "forest", "CSSED across").evaluate(
        "c => c.layout.shapes.map(s => [s.x0, s.x1])"
    )
    assert shapes == [["2007-12", "2009-06"]]


@pytest.mark.slow
def test_metric_switch_redraws_the_boxes_and_the_verdict_comes_first(page, whole_run):
    results = hyperlens.load(whole_run.folder)
    assert (
        page.locator("figure li").all_inner_texts()
        == "\n".join(results.table("verdict")["verdict"]).splitlines()
    )
    assert page.locator("figure h3").first.inner_text() == "Verdict"
    page.select_option("nav select", "sharpe")
    page.wait_for_selector("body[data-drawn]")
    medians = chart(page, "forest", "Sharpe ratio by depth").evaluate("c => c.data[0].median")
    assert medians == pytest.approx(
        [
            results.table("configs").filter(model="forest", depth=d)["sharpe"].median()
            for d in (1, 3)
        ]
    )
    page.select_option("nav select", "r2_oos")
    assert page.faults == []


def test_neighbouring_values_of_a_corner_are_shown_as_a_range(tmp_path):
    study = study_of({"m": {"family": "lasso", "grid": {"alpha": [0.001, 1, 2, 3, 4]}}})
    shown = ShownStudy(run_here(study, market(signal=10), tmp_path))
    assert ["lost", "alpha 1 to 4", "whole", ""] in corner_parts(shown, "m", "r2_oos", range(24))[
        0
    ].rows


def test_disasters_cannot_flatten_the_axis():
    extent = extent_of(np.array([0.4, 0.3, 0.2, -0.5, -30, -5000]))
    assert (extent.floor, extent.top, extent.cut) == (-0.5, 0.4, True)
    assert not extent_of(np.array([0.4, 0.3, -0.2])).cut


@pytest.mark.parametrize("finished", [0, 2, None])
def test_report_of_an_unfinished_or_wholly_diverged_study_says_so(tmp_path, finished):
    models = {
        "wild": {"family": "xgboost", "grid": {"learning_rate": [1e9, 1e10]}},
        "search": {"family": "ridge", "search": {"trials": 3, "space": {"alpha": [1, 2]}}},
    }
    results = run_here(study_of(models), market(), tmp_path, lambda units: units[:finished])
    assert "Nothing to draw" in render_report(results)
