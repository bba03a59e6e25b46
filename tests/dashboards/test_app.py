import csv
import io

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

import hyperlens
from hyperlens.results import follow
from hyperlens.runner import run_backtest
from hyperlens.tracking.database import embedded_uri
from hyperlens_dashboards.app import make_app
from hyperlens_dashboards.pages.registry import PAGES
from hyperlens_dashboards.pages.what_if import earlier_studies
from tests.conftest import HOSTILE_COLUMN, HOSTILE_MODEL
from tests.dashboards.browsing import dashboard, part, saved, visit
from tests.helpers import (
    command,
    first_screen,
    market,
    running_only,
    study_of,
    unfold,
)

# test_questions.py visits the others, on a study with designs and predictions.
PATHS = [page.path for page in PAGES if page.path not in ("specifications", "coming-month")]


@pytest.fixture(scope="module")
def page(whole_run, browser):
    with dashboard(browser, whole_run.folder, whole_run.folder) as page:
        yield page


@pytest.fixture(scope="module")
def results(whole_run):
    return hyperlens.load(whole_run.folder)


@pytest.mark.slow
@pytest.mark.parametrize("path", [*PATHS, "compare"])
def test_every_page_draws_without_fault_and_keeps_names_as_text(page, results, path):
    visit(page, path)
    assert page.faults == []
    assert page.inner_text("h1") == results.name
    assert page.locator("nav.pages a.current").get_attribute("href") == f"/{path}"
    assert page.locator("#react-entry-point :is(img, script:not([type]), h1 b)").count() == 0
    assert path in ("searches", "volatility", "intervals") or HOSTILE_MODEL in page.inner_text(
        "body"
    )
    assert path not in ("data", "features", "volatility") or HOSTILE_COLUMN in page.text_content(
        "body"
    )
    assert all(page.locator("figure:has(.chart) figcaption").all_inner_texts())
    assert all(page.locator("figure .scope").all_text_contents())
    assert "`" not in page.inner_text("body")
    page.set_viewport_size({"width": 480, "height": 900})
    page.wait_for_function("document.documentElement.scrollWidth <= 480")
    page.set_viewport_size({"width": 1280, "height": 900})


@pytest.mark.slow
def test_first_screen_holds_the_answer(page, results):
    visit(page, "")
    answer = results.table("scorecard")["answer"][-1]
    assert first_screen(page) == [answer, "Hurdles", "R² of every model", "Haircuts"]


@pytest.mark.slow
def test_what_if_shows_what_results_give_and_its_url_restores_it(page, results):
    def assert_shows(months, where):
        expected = [results.validate("forest", months, where=w).metrics for w in (where, None)]
        for line, metrics in zip(range(2), expected, strict=True):
            cells = (
                part(page, "What they would have reported")
                .locator("tbody tr")
                .nth(line)
                .locator("td")
            )
            expect(cells.nth(3)).to_have_text(f"{100 * metrics['r2_oos']:.3f}")
            expect(cells.nth(4)).to_have_text(f"{100 * metrics['r2_from_selection']:.3f}")
            expect(cells.nth(5)).to_have_text(f"{metrics['dm']:.2f}")
        assert f"{expected[0]['r2_oos']:.5f}" != f"{expected[1]['r2_oos']:.5f}"

    visit(page, "what-if", model="forest")
    page.get_by_label("3", exact=True).click()
    assert_shows(12, {"depth": 1})
    page.get_by_label("6 months").click()
    assert_shows(6, {"depth": 1})
    page.reload()
    assert_shows(6, {"depth": 1})
    page.go_back()
    assert_shows(12, {"depth": 1})
    page.get_by_label("1", exact=True).click()
    expect(page.locator(".alarm")).to_contain_text("Tick at least one")
    page.get_by_role("link", name="Cao et al. (2024)").click()
    expect(page.locator(".alarm")).to_contain_text("does not cover: trees 100 (nothing in common")
    expect(page.get_by_label("3", exact=True)).to_be_checked()
    expect(page.get_by_label("1", exact=True)).not_to_be_checked()


@pytest.mark.slow
def test_test_period_and_metric_change_the_boxes(page, results):
    visit(page, "sensitivity", model="forest", years=[2008, 2008])
    scores = []
    for config in results.table("configs").filter(model="forest", depth=1)["config"]:
        made = results.forecasts("forest", config=config).filter(
            pl.col("month").str.starts_with("2008")
        )
        monthly = made.group_by("month").agg(
            zero=(pl.col("return") ** 2).mean(),
            own=((pl.col("return") - pl.col("forecast")) ** 2).mean(),
        )
        scores.append(100 * (1 - monthly["own"].sum() / monthly["zero"].sum()))
    median = "c => c.data[0].median[0]"
    assert part(page, "R² by depth").locator(".js-plotly-plot").evaluate(median) == pytest.approx(
        np.median(scores)
    )
    page.get_by_role("slider").last.press("ArrowRight")
    page.wait_for_url("**years=2008&years=2009")
    visit(page, "sensitivity", model="forest")
    page.get_by_label("rank IC").click()
    plot = part(page, "Rank IC by depth").locator(".js-plotly-plot:has(.point)")
    assert plot.evaluate(median) == pytest.approx(
        results.table("configs").filter(model="forest", depth=1)["rank_ic"].median()
    )


@pytest.mark.slow
def test_controls_of_the_rule_and_the_years_change_the_portfolios(page, results):
    visit(page, "portfolios", validation=6, years=[2008, 2009], buffer=30)
    page.get_by_label("long only").click()
    title = "The top portfolio minus all traded firms, equal-weighted"
    expect(part(page, title)).to_contain_text(
        "2008-01 to 2009-12 · equal-weighted deciles, long only, with a buffer of 30%"
    )
    shown = pl.read_csv(saved(page, title, "Raw data"))
    table = results.table("portfolios", rule="side=long_only,buffer=30", period="2008:2009")
    expected = table.filter(portfolio="H-L", validation_months=6)
    np.testing.assert_allclose(shown["mean"], expected["mean"])


@pytest.mark.slow
def test_clicking_a_dot_shows_its_cssed_and_links_to_its_mlflow_run(page, results):
    from mlflow import MlflowClient

    visit(page, "sensitivity", model="forest")
    dot = part(page, "R² by depth").locator(".scatterlayer .point").last
    dot.hover(force=True)
    page.wait_for_selector(".hovertext")
    dot.click(force=True)
    config = results.table("configs").filter(model="forest", depth=3, trees=10)["config"][0]
    expect(part(page, "Its CSSED")).to_contain_text(config)
    link = page.get_by_role("link", name="The run of").get_attribute("href")
    run = link.partition("?")[0].rpartition("/")[2]
    assert MlflowClient(embedded_uri(results.path)).get_run(run).data.params["config"] == config


@pytest.mark.slow
def test_tables_and_figures_download(page, results):
    visit(page, "")
    unfold(page)
    rows = list(
        csv.DictReader(
            io.StringIO(saved(page, "Luck against a zero forecast", "Raw data").decode())
        )
    )
    assert rows[0]["model"] == "'" + HOSTILE_MODEL
    assert [float(row["spa_p"]) for row in rows] == results.table("snooping")["spa_p"].to_list()
    assert rb"\textless{}img src=x" in saved(page, "Hurdles", "LaTeX")
    svg = saved(page, "R² of every model", "SVG")
    assert svg.startswith(b"<svg")
    assert b"<img" not in svg
    assert saved(page, "R² of every model", "PNG").startswith(b"\x89PNG")


@pytest.mark.slow
def test_wrong_address_is_explained(page):
    visit(page, "nowhere", metric="<b>")
    assert len(page.locator(".alarm").all_inner_texts()) == 2
    visit(page, "sensitivity", model="x", row="99", years="1800")
    assert "no model 'x'" in page.inner_text("body")


@pytest.mark.slow
def test_opens_from_mlflow_alone(browser, results):
    uri = embedded_uri(results.path)
    with dashboard(browser, "--tracking-uri", uri, "--study", results.name) as page:
        for path in reversed(PATHS):
            visit(page, path)
        unfold(page)
        assert (
            page.locator("figure li").all_inner_texts()
            == "\n".join(results.table("verdict")["verdict"]).splitlines()
        )
    refused = command("dashboard", "--tracking-uri", uri, "--study", "Defalt")
    assert (refused.returncode, "Did you mean 'Default'" in refused.stderr) == (2, True)


@pytest.mark.slow
def test_running_study_shows_progress_then_results_and_no_page_that_it_lacks(browser, tmp_path):
    study = study_of({"ols": {"family": "ols"}, "mean": {"family": "mean"}})
    run_backtest(
        study,
        market(),
        tmp_path,
        running_only(lambda tasks: [task for task in tasks if "ols" in task.models]),
    )
    with dashboard(browser, tmp_path) as page:
        visit(page, "")
        assert part(page, "Progress").locator("td:last-child").all_inner_texts() == ["100", "0"]
        expect(page.locator("nav.pages a")).to_have_text(["Overview", "CSSED curves"])
        run_backtest(study, market(), tmp_path)
        expect(part(page, "Progress")).to_have_count(0, timeout=30_000)


def test_other_host_names_are_refused(tmp_path):
    run_backtest(study_of(), market(), tmp_path)
    client = make_app([follow(tmp_path)]).server.test_client()
    assert [
        client.get("/", headers={"Host": host}).status_code
        for host in ("localhost:8050", "example.org")
    ] == [200, 400]


def test_preset_takes_what_the_study_covers_and_names_the_rest(tmp_path):
    grid = {"trees": [1, 100], "depth": [1, 4], "learning_rate": [0.01, 0.1, 0.3]}
    results = run_backtest(
        study_of({"m": {"family": "xgboost", "grid": grid}}),
        market(),
        tmp_path,
        running_only(lambda tasks: []),
    )
    found = earlier_studies.overlap(earlier_studies.STUDIES[0], results.details.models["m"])
    assert found.where == {"trees": [1, 100], "depth": [1], "learning_rate": [0.01, 0.1]}
    assert found.gaps == ["trees up to 1000", "depth 2", "validation on 120 months"]


@pytest.mark.slow
def test_pages_of_a_study_with_designs_follow_the_design_that_is_chosen(browser, tmp_path):
    space = {"alpha": {"low": 1e-5, "high": 0.01}}
    models = {
        HOSTILE_MODEL: {"family": "lasso", "grid": {"alpha": [0.0001, 0.002]}},
        "search": {"family": "lasso", "search": {"trials": 5, "space": space}},
    }
    study = study_of(models) | {
        "design": {"target": ["return", "rank"], "select_by": ["mse", "rank_ic"]},
        "portfolios": {"rules": {"hold": [1, 3]}},
        "explain": {"models": HOSTILE_MODEL},
    }
    results, design = (
        run_backtest(study, market(), tmp_path),
        {"target": "rank", "select_by": "rank_ic"},
    )
    pick = results.table("validated").filter(model=HOSTILE_MODEL, **design).row(0, named=True)
    with dashboard(browser, tmp_path, tmp_path) as page:
        for path in {*PATHS, "compare"} - {"volatility", "intervals", "allocations"}:
            visit(page, path, **design)
        visit(page, "sensitivity", metric="net_value_sharpe")
        expect(part(page, "Net value-weighted Sharpe ratio by target")).to_be_visible()
        visit(page, "what-if", target="rank")
        page.get_by_label("rank_ic", exact=True).click()
        reported = part(page, "What they would have reported")
        expect(reported).to_contain_text("target rank, select_by rank_ic")
        expect(reported.locator("td").nth(3)).to_have_text(f"{100 * pick['r2_oos']:.3f}")
        visit(page, "portfolios", **design)
        expect(part(page, "Long minus short, equal-weighted").locator("tbody tr")).to_have_count(2)
        assert (
            f"{pick['sharpe']:.2f}" in part(page, "Long minus short, equal-weighted").inner_text()
        )
        visit(page, "specifications", outcome="net_sharpe")
        share = results.table("scorecard")["net_holds_share"][-1]
        assert f"specifications ({share:.0%})" in page.inner_text(".answer")
        curve = part(page, "Specification curve of the net Sharpe ratio").locator(".chart")
        drawn = curve.evaluate(
            """chart => chart._fullData.filter(trace => trace.mode === 'markers')
                .flatMap(trace => [...trace.x].map((x, at) => [x, trace.y[at]]))"""
        )
        expected = results.table("specifications")["net_sharpe"].sort()
        np.testing.assert_allclose([y for _, y in sorted(drawn)], expected, atol=1e-5)
        assert page.locator("#react-entry-point img").count() == 0
