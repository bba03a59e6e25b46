"""The manual's examples run, and its links and lists are true."""

import doctest
import inspect
import re
import shlex
import shutil
import sys

import pytest
import yaml
from typer.main import get_command

import hyperlens
from docs import make_api, make_tables
from hyperlens import InputError
from hyperlens.cli.commands import app
from hyperlens.models.registry import FAMILIES
from hyperlens.results.registry import TABLES
from hyperlens.runner import prepare, run_backtest
from hyperlens.spec.analyses import Allocations, DoubleSorts, Explain, Intervals
from hyperlens.spec.study import read_study
from tests.helpers import ROOT, blocks, command, install_example_family, market, study_of

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_study_examples_are_valid(page, tmp_path, monkeypatch):
    install_example_family(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_models", raising=False)
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", page.read_text())
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else []
        assert not anchor or anchor in [
            re.sub("[?']", "", h.lower().replace(" ", "-")) for h in headings
        ]
    for block in blocks(page, "yaml"):
        study = study_of() | yaml.safe_load(block)
        study["data"] = {"timing": "lagged"} | study["data"]
        assert read_study(study, FAMILIES).models


def test_every_command_and_hyperparameter_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    names = [entry.callback.__name__ for entry in app.registered_commands]
    names += [name for family in FAMILIES.values() for name in family.hyperparameters]
    names += [
        key for own in (Explain, DoubleSorts, Intervals, Allocations) for key in own.model_fields
    ]
    assert [name for name in names if f"`{name}" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_line_is_one_that_the_program_takes(page):
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    for _, name, *arguments in (
        shlex.split(line, True) for line in lines if line.startswith("hyperlens")
    ):
        get_command(app).commands[name].make_context(name, arguments)
        assert all((ROOT / path).exists() for path in arguments if path.startswith("study/"))


@pytest.mark.slow
@pytest.mark.parametrize("page", ["study-file.md", "extending.md"])
def test_study_examples_run(page, tmp_path):
    """On a small panel, and with a grid cut down to each hyperparameter's first value."""
    example = yaml.safe_load(blocks(page, "yaml")[0])
    models = read_study(study_of() | example, FAMILIES).resolved()["models"]
    for model in models.values():
        model["grid"] = {k: v[:1] if isinstance(v, list) else v for k, v in model["grid"].items()}
    results = run_backtest(study_of(models, refit_every=24), market(firms=20), tmp_path)
    assert set(results.table("validated")["status"]) == {"ok"}


@pytest.mark.slow
def test_analyses_page_runs_as_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study = study_of(test_start="2004-01", validation=24) | yaml.safe_load(
        blocks("analyses.md", "yaml")[0]
    )
    results = run_backtest(study, market(signal=10), "runs/example")
    assert [name for name in TABLES if results.table(name).is_empty()] == [
        *("trials", "countries", "anomalies", "anomaly_sharpes"),
        *("track_record", "size_sorts", "alphas", "loadings"),
        "subsets",
    ]
    exec(blocks("analyses.md", "python")[0], {})
    assert "se_bootstrap" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted((ROOT / "study").glob("*.yaml")), ids=lambda path: path.name
)
def test_every_simulated_study_file_plans_and_the_others_say_what_is_missing(path, tmp_path):
    study = yaml.safe_load(path.read_text())
    if "path" in study["data"]:
        with pytest.raises(InputError, match=re.escape(study["data"]["path"])):
            prepare(shutil.copy(path, tmp_path), None, tmp_path / "out")
    else:
        assert prepare(path, None, tmp_path).missing()


def test_the_api_reference_is_that_of_todays_docstrings():
    assert make_api.PAGE.read_text() == make_api.page(), "run: python docs/make_api.py"


def test_the_reference_of_tables_is_that_of_todays_declarations():
    assert make_tables.PAGE.read_text() == make_tables.page(), "run: python docs/make_tables.py"


@pytest.mark.slow
def test_the_api_references_examples_run_in_their_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = "\n".join(blocks("api.md", "pycon"))
    test = doctest.DocTestParser().get_doctest(examples, {"hyperlens": hyperlens}, "api", None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert (failed, attempted > 15) == (0, True)


def test_every_public_function_describes_each_of_its_arguments():
    methods = inspect.getmembers(hyperlens.Results) + inspect.getmembers(
        hyperlens.TruncatedNormalPrior
    )
    public = [f for name, f in methods if inspect.isfunction(f) and not name.startswith("_")]
    for function in (*public, hyperlens.run, hyperlens.predict, hyperlens.load, hyperlens.clean):
        described = re.findall(
            r"(?m)^    (\w+): ", text := inspect.getdoc(function).partition("Example:")[0]
        )
        assert described == [
            name for name in inspect.signature(function).parameters if name != "self"
        ]
        assert "Returns:" in text


def test_the_citation_and_the_changelog_name_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hyperlens.__version__
    assert f"\n## {hyperlens.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()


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
    exec(blocks("extending.md", "python")[0], {})
    assert "There is skill" in capsys.readouterr().out
