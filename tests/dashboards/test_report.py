import numpy as np
import pytest

import hyperlens
from hyperlens.evaluation.parts import R2_PARTS
from hyperlens.runner import run_backtest
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.skill import all_models
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.axes import extent_of
from hyperlens_dashboards.pages.sensitivity import corner_parts
from hyperlens_dashboards.report import render_report
from tests.conftest import HOSTILE_MODEL
from tests.dashboards.browsing import part
from tests.helpers import first_screen, market, running_only, study_of, unfold, watch_faults


def opened(whole_run, browser):
    page = browser.new_context(offline=True).new_page()
    watch_faults(page, "file:")
    page.goto((whole_run.folder / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=60_000)
    return page


@pytest.fixture(scope="module")
def page(whole_run, browser):
    unfold(page := opened(whole_run, browser))
    return page


def chart(page, model, title):
    fold = page.locator("details", has=page.locator(f"summary:text-is('{model}')"))
    return fold.locator("figure:visible", has_text=title).locator(".chart").first


@pytest.mark.slow
def test_first_screen_holds_the_answer_and_the_evidence_follows_by_question(whole_run, browser):
    page, results = opened(whole_run, browser), hyperlens.load(whole_run.folder)
    card, titles = results.table("scorecard"), ["Hurdles", "R² of every model", "Haircuts"]
    assert first_screen(page) == [card["answer"][-1], *titles]
    cells = page.locator(".hurdles tr:has(td:text-is('forest')) td[data-passed]").all_inner_texts()
    passed = results.table("hurdles").filter(model="forest")["passed"]
    assert [{"yes": True, "no": False}.get(cell.split()[0]) for cell in cells] == passed.to_list()

    def traces(title, axis):
        chart = part(page, title).locator(".chart")
        return chart.evaluate(f"c => c.data.map(trace => trace.{axis})")

    steps = results.table("haircuts")["sharpe"].drop_nulls()
    np.testing.assert_allclose(np.concatenate(traces("Haircuts", "y")), steps)
    bars = traces("Where each R² comes from", "x")
    np.testing.assert_allclose(np.transpose(bars), 100 * card[:-1][*R2_PARTS, "r2_oos"].to_numpy())
    assert page.locator("h2").all_inner_texts()[:6] == [
        "Is there skill?",
        "What matters?",
        "What would I really have got?",
        "Is it new?",
        "Is it tradable?",
        "What does it say for next month?",
    ]
    assert page.locator("details .main-svg").count() == 0
    page.close()


@pytest.mark.slow
def test_the_means_own_r2_is_drawn_and_selection_has_its_boxes_and_curves(page, whole_run):
    rows = hyperlens.load(whole_run.folder).table("configs").filter(model="forest")
    line = chart(page, "forest", "R² by depth").evaluate("c => c.layout.shapes[0].y0")
    assert line == pytest.approx(100 * rows["r2_from_mean"][0])
    best = "c => c._fullData.find(trace => trace.name === 'best').y.at(-1)"
    zero_loss = rows["cssed"][0] / rows["r2_oos"][0]
    assert chart(page, "forest", "Selection CSSED").evaluate(best) == pytest.approx(
        zero_loss * rows["r2_from_selection"].max(), rel=1e-5
    )
    page.select_option("nav select", "r2_from_selection")
    page.wait_for_selector("body[data-drawn]", timeout=60_000)
    medians = chart(page, "forest", "Selection R² by depth").evaluate("c => c.data[0].median")
    assert medians == pytest.approx(
        [100 * rows.filter(depth=d)["r2_from_selection"].median() for d in (1, 3)]
    )
    page.select_option("nav select", "r2_oos")
    page.wait_for_selector("body[data-drawn]", timeout=60_000)


@pytest.mark.slow
def test_report_draws_every_chart_offline_and_keeps_names_as_text(page, whole_run):
    assert page.faults == []
    assert (
        page.locator(".chart:visible:has(.main-svg)").count()
        == page.locator(".chart:visible").count()
        > 30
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
    assert "US recession (NBER)" in chart(page, "forest", "CSSED across").text_content()


@pytest.mark.slow
def test_metric_switch_redraws_the_boxes_and_the_verdict_is_in_words(page, whole_run):
    results = hyperlens.load(whole_run.folder)
    assert (
        page.locator("figure li").all_inner_texts()
        == "\n".join(results.table("verdict")["verdict"]).splitlines()
    )
    assert page.locator("figure h3").first.inner_text() == "Hurdles"
    page.select_option("nav select", "sharpe")
    page.wait_for_selector("body[data-drawn]", timeout=60_000)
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
    shown = ShownStudy(run_backtest(study, market(signal=10), tmp_path))
    assert ["lost", "alpha 1 to 4", "whole", ""] in corner_parts(
        Subject(shown, "m", metric="r2_oos")
    )[0].rows


def test_disasters_cannot_flatten_the_axis():
    extent = extent_of(np.array([0.4, 0.3, 0.2, -0.5, -30, -5000]))
    assert (extent.floor, extent.top, extent.cut) == (-0.5, 0.4, True)
    assert not extent_of(np.array([0.4, 0.3, -0.2])).cut


@pytest.mark.slow
@pytest.mark.parametrize("finished", [0, 2, None])
def test_report_of_an_unfinished_or_wholly_diverged_study_says_so(tmp_path, finished):
    models = {
        "wild": {"family": "xgboost", "grid": {"learning_rate": [1e9, 1e10]}},
        "search": {"family": "ridge", "search": {"trials": 3, "space": {"alpha": [1, 2]}}},
    }
    results = run_backtest(
        study_of(models), market(), tmp_path, running_only(lambda tasks: tasks[:finished])
    )
    assert "Nothing to draw" in render_report(results)


def test_a_small_chart_with_fewer_dots_keeps_the_box_and_the_extremes(tmp_path):
    study = study_of({"m": {"family": "ridge", "grid": {"alpha": {"geomspace": [0.01, 100, 9]}}}})
    shown = ShownStudy(run_backtest(study, market(), tmp_path))
    (chart,) = all_models(Subject(shown, most_dots=3))
    box, dots, _ = chart.figure.data
    r2 = 100 * shown.table("configs")["r2_oos"].to_numpy()
    np.testing.assert_allclose([*box.q1, *box.q3], np.percentile(r2, [25, 75]))
    np.testing.assert_allclose(dots.y, np.percentile(r2, [0, 50, 100]), rtol=1e-5)
    assert "up to 3 dots" in chart.caption
