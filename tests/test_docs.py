"""The manual's examples run, and its links and lists are true."""

import re
import shlex

import pytest
import yaml

from hyperlens.cli.commands import _TABLES, app
from hyperlens.models.registry import FAMILIES
from hyperlens.spec.study import read_study
from hyperlens.store.tables import TABLES
from tests.helpers import ROOT, command, study_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_study_examples_are_valid(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", page.read_text())
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else []
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings]
    for block in blocks(page, "yaml"):
        study = study_of() | yaml.safe_load(block)
        study["data"] = {"timing": "lagged"} | study["data"]
        assert read_study(study, FAMILIES).models


def test_every_command_table_and_hyperparameter_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    names = [entry.callback.__name__ for entry in app.registered_commands]
    names += [*TABLES, *(name for family in FAMILIES.values() for name in family.hyperparameters)]
    assert [name for name in names if f"`{name}" not in text] == []
    assert set(re.findall(r"\w+", _TABLES)) == {*TABLES, "or"}


def test_prior_example_runs(capsys):
    exec(blocks("study-file.md", "python")[0], {})
    assert "'depth': 3" in capsys.readouterr().out


@pytest.mark.slow
def test_getting_started_runs_as_written(tmp_path, monkeypatch, capsys):
    for line in blocks("getting-started.md", "sh")[1].splitlines():
        done = command(*shlex.split(line, comments=True)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert "| xgboost" in done.stdout
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("getting-started.md", "python")[0], names)
    assert "r2_oos" in capsys.readouterr().out
    assert set(names["shallow"].selected["depth"]) <= {1, 2}
