"""The six questions in a browser, on a study with designs, rules and a track record."""

import base64
import html
import re
import subprocess
import unicodedata
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from marionette_driver import Wait
from marionette_driver.marionette import Marionette
from playwright.sync_api import expect

import hyperlens
from hyperlens.tracking.database import embedded_uri
from hyperlens_dashboards.pages.protocol import Question
from hyperlens_dashboards.pages.registry import PAGES
from tests.dashboards.browsing import dashboard, drawn, follow_link, part, saved, served, visit
from tests.helpers import free_port, market, study_of, tool
from tests.prediction.helpers import before

pytestmark = pytest.mark.slow
# test_app.py visits those that need a search or an analysis.
ELSEWHERE = ("searches", "features", "volatility", "intervals", "allocations")
PATHS = [page.path for page in PAGES if page.path not in ELSEWHERE]
MODELS = {
    "ols": {"family": "ols"},
    "lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.002]}},
    "stump": {"family": "forest", "grid": {"trees": 1, "depth": 1, "features": [3, 6]}},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = study_of(MODELS, validation=[6, 12]) | {
        "design": {"target": ["return", "rank"]},
        "portfolios": {"rules": {"weighting": ["equal", "value"], "hold": [1, 3]}},
    }
    folder, frame = tmp_path_factory.mktemp("questions"), market(months=73)
    frame = before("2006-01", frame.drop("true_expected_return"))
    hyperlens.predict(study, data=frame, out=folder, inline=True, progress=False)
    return hyperlens.load(folder)


@pytest.fixture(scope="module")
def page(results, browser):
    with dashboard(browser, results.path) as page:
        yield page


def scopes(page):
    return page.locator("figure:visible .scope").all_inner_texts()


def test_each_question_is_answered_one_click_from_the_first_screen(page, results):
    card, hurdles = results.table("scorecard"), results.table("hurdles").filter(model="all")
    notes = dict(hurdles["hurdle", "note"].rows())
    expected = {
        Question.SKILL: card["answer"][-1],
        Question.MATTERS: "configurations",
        Question.DELIVERED: f"an R² of {100 * card['r2_oos'][-1]:.3f}%",
        Question.NEW: notes["new"],
        Question.TRADABLE: notes["net"],
        Question.NEXT: "The newest forecasts are for 2006-01",
    }
    visit(page, "")
    for question, words in expected.items():
        follow_link(page, question.value)
        assert words in page.inner_text("#answer")
    for shortcut, title in (("Box plots", "R² by "), ("CSSED curves", "CSSED across the grid")):
        follow_link(page, Question.SKILL.value)
        follow_link(page, shortcut)
        assert page.locator("figure h3").first.inner_text().startswith(title)


def test_a_page_that_the_study_lacks_says_what_it_needs(page):
    page.goto("/features")
    expect(page.locator(".answer")).to_contain_text("It needs the section explain")


def test_choices_are_made_once_and_follow_the_user(page):
    visit(page, "sensitivity", model="stump", metric="net_sharpe", years=[2004, 2005], row=0)
    follow_link(page, "Over time")
    for label in ("rank", "6 months"):
        page.get_by_label(label, exact=True).click()
        page.wait_for_url(f"**={label.split()[0]}")
        drawn(page)
    assert scopes(page)[0].startswith("stump: every configuration")
    assert scopes(page)[0].endswith("the picks under target rank · 2004-01 to 2005-12")
    follow_link(page, "Is it tradable?")
    page.get_by_label("value", exact=True).click()
    page.wait_for_url("**weighting=value")
    drawn(page)
    follow_link(page, "What would I really have got?")
    assert "does not follow the years and rule" in page.inner_text(".hint")
    follow_link(page, "What if")
    assert scopes(page)[0].startswith("stump: the pick, validated on 6 months · target rank")
    page.get_by_role("link", name="The full grid").click()
    page.wait_for_url(re.compile("what-if"))
    follow_link(page, "Is it tradable?")
    assert "6 months · target rank · 2004-01 to 2005-12 · value-weighted" in scopes(page)[0]
    follow_link(page, "What matters?")
    assert page.locator("figure h3").first.inner_text().startswith("Net Sharpe ratio by ")
    follow_link(page, "Specifications")
    assert page.inner_text(".answer").startswith("For stump, the net Sharpe ratio")
    page.get_by_label("selection R²").click()
    page.wait_for_url("**outcome=r2_from_selection")
    drawn(page)
    follow_link(page, "Sensitivity")
    assert page.locator("figure h3").first.inner_text().startswith("Selection R² by ")
    visit(page, "what-if", model="ols", validation=0)
    assert "nothing on ols" in page.locator(".hint").first.inner_text()
    assert page.locator(".alarm").count() == 0


def test_downloads_say_what_they_are_of_and_hold_what_is_shown(page):
    visit(page, "portfolios", validation=6)
    title = "Long minus short, equal-weighted"
    table, scope = part(page, title), part(page, title).locator(".scope").inner_text()
    shown = pl.read_csv(saved(page, title, "CSV"), infer_schema=False)
    assert shown.columns == [*table.locator("th").all_inner_texts(), "about"]
    assert (
        list(shown.row(0))[:-1] == table.locator("tbody tr").first.locator("td").all_inner_texts()
    )
    raw = pl.read_csv(saved(page, title, "Raw data"))
    assert shown["mean (%)"].to_list() == [f"{100 * mean:.1f}" for mean in raw["mean"]]
    assert (scope in shown["about"][0], "fractions" in raw["about"][0]) == (True, True)
    assert saved(page, title, "LaTeX").decode().startswith(f"% test: {title}. {scope}")
    paper = saved(page, title, "Paper").decode()
    for piece in (rf"\caption{{{title}}}", r"\label{tab:", "Mean", "The test sample has"):
        assert piece in paper
    svg = ElementTree.fromstring(saved(page, "The two legs", "SVG"))
    assert "validated on 6 months" in " ".join(svg.itertext())


def test_terms_and_remedies_are_explained_where_they_appear(page):
    visit(page, "remedies")
    assert "telling firms apart" in page.locator(
        "th abbr", has_text="selection"
    ).first.get_attribute("title")
    assert "rank IC" in page.locator(".terms dt").all_inner_texts()
    used = part(page, "Ways of choosing").locator("td:nth-child(2)").all_inner_texts()
    assert set(used) == set(part(page, "The remedies").locator("td:first-child").all_inner_texts())


@pytest.mark.parametrize("model", ["lasso", "stump"])
def test_specifications_of_one_model_agree_with_its_scorecard(page, results, model):
    card = results.table("scorecard").filter(model=model).row(0, named=True)
    rows = results.table("specifications").filter(model=model)
    for outcome, share in (("sharpe", "holds_share"), ("net_sharpe", "net_holds_share")):
        visit(page, "specifications", model=model, outcome=outcome)
        holding = round(card[share] * len(rows))
        assert f"in {holding} of {len(rows)} specifications" in page.inner_text(".answer")
        counts = page.locator(".chart").first.evaluate(
            "chart => chart._fullData.filter(t => t.name === 'above zero').map(t => t.x.length)"
        )
        assert sum(counts) == holding
    choices = ["validation_months", "target", "weighting", "hold"]
    changes = {
        choice: rows.group_by(set(choices) - {choice})
        .agg(gap=pl.max("net_sharpe") - pl.min("net_sharpe"))["gap"]
        .mean()
        for choice in choices
    }
    assert f"The choice of {max(changes, key=changes.get)} moves" in page.inner_text(".answer")


def test_an_outcome_that_rules_cannot_move_has_each_pick_once(page, results):
    visit(page, "specifications", outcome="r2_from_selection")
    picks = len(results.table("validated"))
    assert page.locator("figcaption").first.inner_text().startswith(f"{picks} specifications")
    assert "weighting" not in page.inner_text("#body")


def test_small_against_large_leads_with_selection(page, results):
    visit(page, "cross-section", validation=6)
    small = (
        results.table("deciles").filter(validation_months=6, decile="bottom 30%").row(0, named=True)
    )
    first = part(page, "Small against large").locator("td").nth(2).inner_text()
    assert first == f"{100 * small['r2_from_selection']:.3f} ({small['dm_selection']:.2f})"
    assert part(page, "Information by year").count() == 1
    assert part(page, "Selection R² by year").count() == 0


def test_a_clicked_dot_follows_the_metric_and_the_years(page, results):
    visit(page, "sensitivity", model="lasso", metric="r2_from_selection", years=2004, row=0)
    config = results.table("configs").filter(model="lasso")["config"][0]
    made = results.forecasts("lasso", config=config).filter(pl.col("month").str.starts_with("2004"))
    r, f = (pl.col(name) - pl.mean(name) for name in ("return", "forecast"))
    monthly = made.group_by("month").agg(
        gain=(2 * r * f - f**2).mean(), zero=(pl.col("return") ** 2).mean()
    )
    table = part(page, "The configuration clicked")
    cells = dict(zip(*(table.locator(tag).all_inner_texts() for tag in ("th", "td")), strict=True))
    assert cells["selection R² (%)"] == f"{100 * monthly['gain'].sum() / monthly['zero'].sum():.3f}"
    curve = (
        part(page, "Its selection CSSED").locator(".chart").evaluate("c => [...c._fullData[0].y]")
    )
    np.testing.assert_allclose(curve, monthly.sort("month")["gain"].cum_sum(), rtol=1e-3, atol=1e-8)
    assert part(page, "What matters for the selection R²").count() == 1


def test_the_metric_changes_the_first_screen(page):
    visit(page, "")
    page.get_by_label("Sharpe ratio", exact=True).click()
    expect(part(page, "Sharpe ratio of every model")).to_be_in_viewport()
    assert "matters most for selection" in part(page, "What each pick delivered").inner_text()


def test_the_coming_month_says_where_its_list_cuts_a_tie(page, results):
    visit(page, "coming-month", model="stump")
    forecasts = results.predictions().filter(model="stump", validation_months=6, target="return")[
        "forecast"
    ]
    tied = int((forecasts == forecasts.max()).sum()), int((forecasts == forecasts.min()).sum())
    assert max(tied) > 10
    assert (
        f"leaves out {max(tied) - 10} firms"
        in part(page, "The highest and the lowest").inner_text()
    )


def test_everything_tried_opens_with_the_grids(page):
    visit(page, "data")
    rows = part(page, "Everything tried").locator("tbody tr").all_inner_texts()
    assert "0.0001, 0.002" in " ".join(rows[:4])
    assert rows.index(next(row for row in rows if "software" in row)) > len(rows) / 2


def test_every_page_draws_from_the_folder_and_from_mlflow_alone(page, browser, results):
    uri = embedded_uri(results.path)
    with dashboard(browser, "--tracking-uri", uri, "--study", results.name) as alone:
        for each in (page, alone):
            for path in PATHS:
                visit(each, path)
                assert each.locator(".alarm").count() == 0
                assert all(scopes(each))
            visit(each, "specifications", model="lasso")
    for address in ("/specifications", "/coming-month", (results.path / "report.html").as_uri()):
        narrow = browser.new_page(base_url=page.url, viewport={"width": 480, "height": 800})
        narrow.goto(address)
        narrow.wait_for_selector("[data-address], body[data-drawn]")
        assert narrow.evaluate("document.documentElement.scrollWidth") <= 480
        narrow.close()


def assert_whole(pdf, titles, tmp_path):
    """Every chart's title is on paper, with no word beyond the right margin."""
    (path := tmp_path / "report.pdf").write_bytes(pdf)
    boxes = subprocess.run(
        [tool("pdftotext"), "-bbox", path, "-"], capture_output=True, encoding="utf-8", check=True
    ).stdout
    words = html.unescape("".join(re.findall(r">([^<]*)</word>", boxes)))
    text = unicodedata.normalize("NFKC", words)  # Firefox prints ligatures.
    for title in set(titles):
        assert text.count(unicodedata.normalize("NFKC", title).replace(" ", "")) >= titles.count(
            title
        ), title
    assert text.count("Specifications,inrisingorder") == sum(
        title.startswith("Specification curve") for title in titles
    )
    width = float(re.search(r'page width="([\d.]+)"', boxes)[1])
    assert max(map(float, re.findall(r'xMax="([\d.]+)"', boxes))) < width - 20


CHART_TITLES = """return [...document.querySelectorAll('figure:not([hidden]):has(.chart) h3')]
    .map(title => title.textContent)"""


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_report_prints_every_chart_whole_and_is_then_as_it_was(
    browser, results, tmp_path, paper
):
    page = browser.new_page(viewport={"width": 1600, "height": 900})
    page.goto((results.path / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    # This listener comes after the report's own.
    page.evaluate(
        """() => addEventListener('beforeprint', () => {
            window.widths = [...document.querySelectorAll('.printed .main-svg:first-child')]
                .map(chart => chart.getBoundingClientRect().width) })"""
    )
    titles = page.evaluate(f"() => {{ {CHART_TITLES} }}")
    assert_whole(page.pdf(format=paper), titles, tmp_path)
    assert page.evaluate("window.widths") == [680] * len(titles)
    assert page.locator("details[open], .printed").count() == 0
    page.close()


def test_the_report_opens_all_folds_or_that_of_a_shortcut(browser, results):
    page = browser.new_page()
    page.goto((results.path / "report.html").as_uri())
    page.get_by_role("link", name="CSSED curves").click()
    expect(page.locator("details[open] figure").first).to_contain_text("CSSED across the grid")
    page.get_by_role("button", name="Open all").click()
    assert page.locator("details:not([open])").count() == 0
    page.get_by_role("button", name="Close all").click()
    assert page.locator("details[open]").count() == 0
    page.close()


@pytest.fixture
def firefox(tmp_path):
    driver = Marionette(
        bin=tool("firefox-esr", "firefox"),
        port=free_port(),
        headless=True,
        gecko_log=str(tmp_path / "firefox.log"),
        prefs={"network.dns.disabled": True},
    )
    driver.start_session()
    driver.set_window_rect(width=1366, height=900)
    yield driver
    driver.cleanup()


def test_the_app_and_the_report_work_in_firefox(firefox, results, tmp_path):
    def until(condition):
        Wait(firefox, timeout=60).until(lambda _: firefox.execute_script(f"return !!({condition})"))

    undrawn = "document.querySelector('.parts > figure:not([hidden]) .chart:empty:not(details *)')"
    with served(results.path) as (_, home):
        for path in PATHS:
            firefox.navigate(home + path)
            until("document.querySelector('[data-address] figure')")
            assert firefox.execute_script(f"return {undrawn}") is None
        firefox.find_element("link text", "What matters?").click()
        until("document.querySelector('[data-address=\"/sensitivity\"]')")
        firefox.find_element("css selector", "input[value=rank_ic]").click()
        until("document.querySelector('[data-address] h3')?.textContent.startsWith('Rank IC by')")
    firefox.navigate((results.path / "report.html").as_uri())
    until("document.body.dataset.drawn")
    pdf = base64.b64decode(firefox._send_message("WebDriver:Print", {}, key="value"))
    assert_whole(pdf, firefox.execute_script(CHART_TITLES), tmp_path)
