import shutil
import sys

import numpy as np
import polars as pl
import pytest

import hyperlens
from hyperlens.runner import run_backtest
from tests.cli.conftest import cli  # noqa: F401
from tests.helpers import market, study_of
from tests.submission.helpers import ESTIMATOR, firm_id


def _write_files(folder):
    frame = market(firms=100, months=84, signal=4).drop("true_expected_return")
    ids = {number: firm_id(number) for number in frame["id"].unique()}
    ids[frame["id"][5]] = firm_id(frame["id"][6]) + "."  # A warning names both.
    frame = frame.with_columns(pl.col("id").replace_strict(ids))
    frame.write_csv(folder / "panel.csv")
    random, months = np.random.default_rng(0), frame["month"].unique().sort()
    for name, columns in (("factors", ["Mkt-RF", "SMB", "HML"]), ("anomalies", list("ABCDEFG"))):
        (folder / name).mkdir()
        returns = {column: random.normal(0, 0.04, len(months)) for column in columns}
        pl.DataFrame({"month": months} | returns).write_csv(folder / name / "returns.csv")
    frame.select("id", "month", forecast=0.01 * pl.col("c1")).write_csv(folder / "mine.csv")
    return frame["id"].unique(maintain_order=True).to_list()


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """A study with every part, whose folder has ids, paths and an earlier run."""
    root = tmp_path_factory.mktemp("the author's machine")
    ids = _write_files(root)
    data = {
        "path": str(root / "panel.csv"),
        "factors": {"path": str(root / "factors/returns.csv"), "unit": "decimal"},
        "exclude_ids": ids[:2],
        "screens": {"keep": {"id": ids[1:-1]}},
    }
    models = {
        "ols": {"family": "ols"},
        "lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.001]}},
        "net": {"family": "network", "grid": {"epochs": 2, "layers": 1, "batch_size": 500}},
        "search": {
            "family": "lasso",
            "search": {"trials": 3, "space": {"alpha": [0.0001, 0.001, 0.01]}},
        },
        "mine": {"family": "external", "path": str(root / "mine.csv"), "if_missing": "zero"},
        "both": {"family": "ensemble", "members": ["ols", "lasso"]},
    }
    study = study_of(models, data, test_start="2004-01", validation=[12]) | {
        "design": {"target": ["return", "rank"]},
        "baselines": {
            "models": ["ols"],
            "features": ["c1"],
            "anomalies": {"path": str(root / "anomalies/returns.csv"), "unit": "decimal"},
        },
        "portfolios": {
            "impact": {"share_of_size": 0.005},
            "capital": [1, 100],
            "rules": {"weighting": ["equal", "value"], "trade_above": [0, 20]},
        },
        "allocations": {"models": ["net"], "firms": 12, "history": 24, "top": 5},
        "intervals": {"models": "net", "draws": 10, "steps": 1},
        "double_sorts": {"models": ["ols"], "characteristics": "c2"},
    }
    earlier = study_of(
        {"lasso": {"family": "lasso", "grid": {"alpha": [0.0002, 0.002]}}},
        data,
        test_start="2004-01",
        validation=[12],
    )
    run_backtest(earlier, None, root / "out")
    run_backtest(study, None, root / "out").details.save_snapshot()
    found = hyperlens.load(root / "out")
    found.root, found.ids = root, ids
    return found


@pytest.fixture(scope="session")
def package(results, tmp_path_factory):
    return hyperlens.export(results.path, tmp_path_factory.mktemp("editor") / "study.zip")


@pytest.fixture(scope="session")
def data(results, package):
    """The editor's own copy of the data, under the package's names."""
    folder = package.parent / "data"
    folder.mkdir()
    names = {"factors/returns.csv": "returns.csv", "anomalies/returns.csv": "3-returns.csv"}
    for name in ("panel.csv", "mine.csv", *names):
        shutil.copy(results.root / name, folder / names.get(name, name))
    return folder


@pytest.fixture
def estimator(tmp_path, monkeypatch):
    """The import path of an estimator whose module leaves a file `imported`."""
    (tmp_path / "strangers_code.py").write_text(ESTIMATOR)
    monkeypatch.syspath_prepend(tmp_path)
    yield "strangers_code.Estimator"
    sys.modules.pop("strangers_code", None)
