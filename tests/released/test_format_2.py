"""A study folder with designs and rules, as format 2 wrote it. Every release must open it whole."""

import json
import shutil

import polars as pl
import pytest

import hyperlens
from hyperlens.results import open_snapshot
from hyperlens_dashboards.report import render_report
from tests.helpers import ROOT, pending_tasks

FIXTURE = ROOT / "tests/fixtures/format-2"


@pytest.mark.slow
def test_it_and_its_snapshot_open_whole_and_nothing_would_be_fitted(tmp_path):
    folder = shutil.copytree(FIXTURE / "folder", tmp_path / "folder")
    for results in (hyperlens.load(folder), open_snapshot(folder / "snapshot.zip")):
        for name, expected in json.loads((FIXTURE / "expected.json").read_text()).items():
            table = results.table(name)
            sums = table.select(pl.col(*expected["sums"]).abs().sum()).row(0, named=True)
            assert (len(table), sums) == (expected["rows"], pytest.approx(expected["sums"])), name
        assert "_Specification-curve-of" in render_report(results)
    assert pending_tasks(FIXTURE / "study.yaml", None, folder) == []


def test_its_snapshot_alone_says_that_its_verdict_is_by_the_gain_from_selection():
    card = open_snapshot(FIXTURE / "folder/snapshot.zip").table("scorecard")
    assert card["answer"].str.contains("by the gain from selection, since an older").all()
    assert card["selection_p"].equals(card["skill_p"])
