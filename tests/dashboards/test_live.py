"""What the app says and does while its study, its server or its user is on the move."""

import pytest
from playwright.sync_api import expect

from hyperlens.runner import run_backtest
from hyperlens.store.folder import StudyFolder
from tests.dashboards.browsing import dashboard, drawn, part, served, visit
from tests.helpers import free_port, market, running_only, study_of

pytestmark = pytest.mark.slow
LASSO = {"lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.002]}}}
MORE = LASSO | {"ridge": {"family": "ridge", "grid": {"alpha": [0.1, 1]}}}
PATIENT = {"timeout": 30_000}  # The app looks for news every few seconds.


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run_backtest(study_of(MORE), market(months=72), tmp_path_factory.mktemp("live")).path


def test_every_page_says_what_status_says_and_a_refresh_leaves_the_reader_in_place(
    browser, tmp_path
):
    study = study_of(MORE) | {"explain": {"models": "lasso"}}
    run_backtest(study_of(MORE), market(), tmp_path)
    run_backtest(study, market(), tmp_path, running_only(lambda tasks: []))
    with dashboard(browser, tmp_path) as page:
        for path in ("data", "portfolios", ""):
            visit(page, path)
            expect(page.locator(".state")).to_contain_text(
                "stopped; the same hyperlens run resumes"
            )
            expect(page.locator(".state")).to_contain_text("To come: ")
        page.get_by_text("Each model in words").click()
        read = part(page, "Tests of skill")
        read.evaluate("figure => scrollBy(0, figure.getBoundingClientRect().top - 5)")
        with StudyFolder(tmp_path).locked():
            expect(page.locator(".state")).to_contain_text("The study is running.", **PATIENT)
        run_backtest(study, market(), tmp_path)
        expect(page.locator(".stage")).to_have_text("finished", **PATIENT)
        drawn(page)
        assert page.locator(".state").count() == 0
        assert page.locator("details[open] summary").all_inner_texts() == ["Each model in words"]
        assert read.bounding_box()["y"] == pytest.approx(5, abs=2)


def test_compare_tells_two_studies_apart_and_sees_the_seconds_new_results(
    browser, folder, tmp_path
):
    # Its R² is so low that the axis would be cut above it.
    wild = {"wild": {"family": "xgboost", "grid": {"trees": 20, "learning_rate": 4}}}
    run_backtest(study_of(wild, test_start="2004-01"), market(months=72), tmp_path)
    with dashboard(browser, folder, tmp_path) as page:
        visit(page, "compare")
        assert f"A is test, from {folder}. B is test, from {tmp_path}." in page.inner_text("#body")
        assert "2003-01 to 2005-12, and B on 2004-01 to 2005-12" in page.inner_text(".alarm")
        floor, top, lowest = page.locator(".chart").evaluate(
            """c => [...c.layout.yaxis.range,
                Math.min(...c._fullData.flatMap(trace => [...(trace.y ?? [])]))]"""
        )
        assert floor < lowest < -4 * top
        run_backtest(study_of(wild | LASSO, test_start="2004-01"), market(months=72), tmp_path)
        expect(part(page, "Each grid's R²")).to_contain_text("lasso (B)", **PATIENT)


def test_a_second_click_before_the_redraw_and_enter_in_a_year_box_both_count(browser, folder):
    with dashboard(browser, folder) as page:
        visit(page, "sensitivity", model="lasso")
        held = []
        page.route("**/_dash-update-component", lambda request: held.append(request))
        for model in ("ridge", "lasso"):
            page.get_by_label(model, exact=True).click()
            page.wait_for_url(f"**model={model}")
        for request in held:
            request.continue_()
        page.unroute("**/_dash-update-component")
        page.wait_for_load_state("networkidle")
        page.locator(".slider input").first.fill("2004")
        page.keyboard.press("Enter")
        expect(page.locator(".scope").first).to_have_text(
            "lasso: every configuration · 2004-01 to 2005-12"
        )


def test_without_its_server_the_app_says_so_and_comes_back_with_it(browser, folder):
    port = free_port()
    with served(folder, port=port) as (_, home):
        page = browser.new_page(base_url=home)
        visit(page, "sensitivity", model="lasso")
    page.evaluate("document.querySelector('input[value=ridge]').click()")
    expect(page.get_by_role("alert")).to_contain_text("The server has stopped")
    assert page.evaluate("document.getElementById('controls').inert")
    expect(page.locator("#body")).to_have_css("opacity", "0.35")
    with served(folder, port=port):
        expect(page.locator(".scope").first).to_contain_text("ridge:", **PATIENT)
        assert page.get_by_role("alert").count() == 0
    page.close()
