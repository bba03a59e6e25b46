import gc
import os
from pathlib import Path

import pytest
import yaml

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
# A cache of the tests' own, which the processes that they start inherit.
os.environ["HYPERLENS_CACHE"] = str(Path(__file__).parent.parent / ".pytest_cache" / "hyperlens")

from tests.helpers import command, market, study_of, tool

gc.set_threshold(100_000)  # The libraries' millions of objects make each full collection slow.

# Names that would run as markup, a formula, SQL or a template if they were not kept as text.
HOSTILE_MODEL = "=1+1 <img src=x onerror=alert(1)> 'a' \"b\" %{x} </script>"
HOSTILE_COLUMN = "@SUM(A1) <script>alert(2)</script>"
HOSTILE_STUDY = "../it's <b>a</b> study; --"

MODELS = {
    HOSTILE_MODEL: {"family": "lasso", "grid": {"alpha": [0.0001, 0.002, 1]}},
    "forest": {"family": "forest", "grid": {"trees": [5, 10], "depth": [1, 3], "features": 2}},
    "xgb": {"family": "xgboost", "grid": {"trees": 20, "learning_rate": [0.1, 1.9, 1e6]}},
    "net": {"family": "network", "grid": {"epochs": 2, "layers": [1, [4, 4]], "batch_size": 200}},
    "risk": {"family": "volatility", "grid": {"epochs": 2, "layers": 1, "l1": [0, 0.01]}},
    "vasa": {"family": "vasa", "grid": {"size": [2, 4]}},
    "online": {"family": "online", "grid": {"method": "dts_sgd", "layers": 1}},
    "search": {
        "family": "xgboost",
        "grid": {"trees": 20},
        "search": {"trials": 12, "prior": "paper"},
    },
}
ANALYSES = {
    "explain": {
        "models": [HOSTILE_MODEL, "risk"],
        "categories": {HOSTILE_STUDY: ["c1", HOSTILE_COLUMN]},
        "given": HOSTILE_COLUMN,
    },
    "double_sorts": {"characteristics": HOSTILE_COLUMN, "measures": "linear"},
    "intervals": {"models": "net", "draws": 10, "steps": 1},
    "allocations": {"models": [HOSTILE_MODEL, "net"], "firms": 12, "history": 24, "top": 5},
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests that share a dear fixture in one process, so that it is built once."""
    for item in items:
        definitions = item._fixtureinfo.name2fixturedefs
        scopes = {name: found[-1] for name, found in definitions.items()}
        if "whole_run" in scopes:
            group = "whole_run"
        elif "results" in scopes and scopes["results"].scope == "session":
            group = item.path.parent.name
        else:
            group = item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def whole_run(tmp_path_factory):
    """One real run, with Ray and MLflow, traced, from a home folder of its own."""
    root = tmp_path_factory.mktemp("whole run %20 ?#'")
    (root / "home").mkdir()
    market(months=120).rename({"c6": HOSTILE_COLUMN}).write_csv(root / "panel.csv")
    study = study_of(MODELS, {"path": "panel.csv"}, test_start="2007-01", validation=[6, 12])
    study |= {"name": HOSTILE_STUDY} | ANALYSES
    (root / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    trace = ["-f", "-qq", "--seccomp-bpf", "-e", "trace=connect,bind,sendto,sendmmsg"]
    done = command(
        *("run", "study.yaml", "--out", "out [1]"),
        cwd=root,
        prefix=[tool("strace"), *trace, "-o", str(root / "trace.txt")],
        env={"HOME": str(root / "home"), "COLUMNS": "100"},
    )
    assert done.returncode == 0, done.stderr
    done.root, done.folder, done.study = root, root / "out [1]", study
    return done


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    path = tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
