"""Python as a way in: a real notebook kernel, and a Ray that is running already."""

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import hyperlens
from hyperlens.engine.cluster import ray_session
from hyperlens.runner import run_backtest
from tests.conftest import HOSTILE_MODEL
from tests.helpers import ROOT, market, study_of


@pytest.mark.slow
def test_the_example_notebook_runs_and_shows_progress_the_scorecard_and_figures(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    html = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert html.count('<progress value="1.000">') == 3  # Two runs and a prediction.
    assert "There is skill" in html
    assert (
        sum("application/vnd.plotly.v1+json" in output.get("data", ()) for output in outputs) == 2
    )
    said = "".join(output.get("text", "") for output in outputs).splitlines()
    assert [line.partition(":")[0] for line in said] == ["Model 'pls'", "STALE DATA"]
    assert "2020-01" in outputs[-1]["data"]["text/plain"]


@pytest.mark.slow
def test_run_uses_a_ray_that_is_running_and_leaves_it_so(tmp_path):
    import ray

    with ray_session(1):
        kept = ray.put("mine")
        for name in ("a", "b"):
            results = hyperlens.run(study_of(), market(), tmp_path / name)
            assert results.table("configs")["status"].to_list() == ["ok"]
        assert ray.get(kept) == "mine"
        assert (
            ray.get(ray.remote(lambda: 1).remote(), timeout=60) == 1
        )  # Its one CPU is free again.


def test_names_stay_text_in_the_scorecard_and_frames_come_as_pandas(tmp_path):
    results = run_backtest(study_of({HOSTILE_MODEL: {"family": "ols"}}), market(), tmp_path)
    html = results._repr_html_()
    assert ("&lt;img src=x" in html, "<img" in html, "</script>" in html) == (True, False, False)
    pd.testing.assert_frame_equal(results.pandas.table("legs"), results.table("legs").to_pandas())
    assert isinstance(results.pandas.forecasts(HOSTILE_MODEL), pd.DataFrame)
    assert isinstance(results.pandas.validate(HOSTILE_MODEL, 6).cssed, pd.DataFrame)
    assert results.pandas.name == "test"
