"""A study folder with an ensemble, sets of features and countries, and its replication package."""

import json
import shutil

import polars as pl
import pytest

import hyperlens
from tests.helpers import ROOT, pending_tasks

FIXTURE = ROOT / "tests/fixtures/format-3"
PACKAGE = ROOT / "tests/fixtures/package-1/format-3.zip"


@pytest.mark.slow
def test_both_open_whole_and_nothing_would_be_fitted(tmp_path):
    folder = shutil.copytree(FIXTURE / "folder", tmp_path / "folder")
    for results in map(hyperlens.load, (folder, PACKAGE)):
        for name, expected in json.loads((FIXTURE / "expected.json").read_text()).items():
            table = results.table(name)
            sums = table.select(pl.col(*expected["sums"]).abs().sum()).row(0, named=True)
            assert (len(table), sums) == (expected["rows"], pytest.approx(expected["sums"])), name
    assert pending_tasks(FIXTURE / "study.yaml", None, folder) == []


@pytest.mark.slow
def test_the_package_still_verifies_against_its_data():
    found = hyperlens.verify(PACKAGE, FIXTURE, all=True, inline=True)
    assert found.mismatches == []
    assert "The whole study was run again" in found.proved[-1]
