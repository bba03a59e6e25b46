import polars as pl
import pytest

from hyperlens.runner import run_backtest
from tests.conftest import HOSTILE_COLUMN
from tests.helpers import market, watch_faults


@pytest.mark.slow
def test_check_writes_a_page_of_pictures_into_a_folder_that_can_then_be_run(cli, tmp_path, browser):
    frame = market().with_columns(
        pl.when(pl.col("month") >= "2001").then("c1").alias(HOSTILE_COLUMN)
    )
    frame.filter(pl.col("month") != "2002-06").write_csv("panel.csv")
    code, out, _ = cli("check study.yaml")
    assert (code, out.splitlines()[-1]) == (0, "Pictures  runs/test/check.html")
    page, address = browser.new_page(), (tmp_path / "runs/test/check.html").as_uri()
    watch_faults(page, address)
    page.goto(address)
    page.wait_for_selector("body[data-drawn]")
    assert page.locator(".alarm").all_inner_texts() == ["No firm has a return in 1 month: 2002-06."]
    assert page.locator(".js-plotly-plot").count() == 3
    assert HOSTILE_COLUMN in page.locator(".ytick").all_text_contents()
    assert page.faults == []
    assert len(run_backtest("study.yaml", None, None).table("configs"))


def test_check_passes_where_its_page_cannot_be_written(cli):
    code, _, err = cli("check study.yaml --out panel.csv")
    assert (code, "name another folder with --out" in err) == (0, True)
