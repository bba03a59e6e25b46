"""Each stated limit lets through what is just below it, and refuses what is just above."""

import sqlite3
from contextlib import closing

import numpy as np
import polars as pl
import pytest
import yaml

from hyperlens import InputError
from hyperlens.common.months import format_month
from hyperlens.external.configs import ConfigNumbers
from hyperlens.fitting.plan import make_plan
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.panel.read.formats import open_file
from hyperlens.runner import prepare
from hyperlens.spec.document import read_document
from hyperlens.spec.study import read_study
from tests.helpers import market, panel_of, study_of


def long_frame(firms, months, features):
    values = np.random.default_rng(0).normal(0, 0.05, (features + 1, firms * months)).round(5)
    keys = {
        "id": np.tile(np.arange(firms), months),
        "month": np.repeat([format_month(12 * 1720 + month) for month in range(months)], firms),
    }
    names = ["return", *(f"x{number}" for number in range(features))]
    return pl.DataFrame(keys | dict(zip(names, values, strict=True)))


def write_sqlite(frame, path):
    with closing(sqlite3.connect(path)) as database:
        frame.to_pandas().to_sql("panel", database, index=False)


WRITERS = {
    "a.csv": lambda frame, path: frame.write_csv(path),
    "titled.csv": lambda frame, path: path.write_text(f"Title\n\n{frame.write_csv()}\nMore\n"),
    "a.parquet": lambda frame, path: frame.write_parquet(path),
    "a.xlsx": lambda frame, path: frame.to_pandas().to_excel(path, index=False),
    "a.db": write_sqlite,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_may_have_over_a_thousand_columns(tmp_path, name):
    frame = long_frame(3, 3, 1200)
    WRITERS[name](frame, tmp_path / name)
    features = panel_of(path=tmp_path / name, scale="none").matrix.features
    np.testing.assert_allclose(features, frame[:, 3:].to_numpy(), rtol=1e-6)


@pytest.mark.slow
def test_a_wide_file_may_have_over_a_thousand_tickers(tmp_path):
    frame = long_frame(1500, 4, 0)
    frame.pivot("id", index="month", values="return").write_csv(tmp_path / "a.csv")
    rows = panel_of(path=tmp_path / "a.csv", preset="wide-returns", timing=None).rows
    assert rows["id", "month", "return"].rows() == frame.rows()


def columns(count, tmp_path):
    (tmp_path / "a.csv").write_text(
        ",".join(f"x{n}" for n in range(count)) + "\n" + "1," * (count - 1) + "1\n"
    )
    return len(open_file(tmp_path / "a.csv").columns)


def features(count, _):
    return len(panel_of(long_frame(3, 2, count)).matrix.names)


def industries(count, _):
    frame = long_frame(count, 2, 1).with_columns(industry=pl.format("i{}", "id"))
    return len(panel_of(frame, industry="industry").matrix.dummy_debuts)


def months(count, _):
    return len(panel_of(long_frame(2, count, 1)).matrix.months)


def configurations(count, _):
    models = {
        "most": {"family": "lasso", "grid": {"alpha": {"linspace": [0.1, 1, count - 1]}}},
        "one": {"family": "ols"},
    }
    return sum(len(model.configs()) for model in read_study(study_of(models), FAMILIES).models)


def designs(count, _):
    design = {"window": list(range(24, 24 + count))}
    return len(read_study(study_of() | {"design": design}, FAMILIES).designs)


def rules(count, tmp_path):
    # 1,000 is 10 x 10 x 10, and 1,001 is 13 x 11 x 7.
    sizes = {1000: (10, 10, 10), 1001: (13, 11, 7)}[count]
    asked = zip(("quantiles", "hold", "trade_above"), (2, 1, 0), sizes, strict=True)
    values = {key: list(range(first, first + size)) for key, first, size in asked}
    study = study_of() | {"portfolios": {"rules": values | {"weighting": "equal"}}}
    return len(prepare(study, market(), tmp_path).study.portfolios.all_rules(has_size=True))


def external_configurations(count, _):
    texts = pl.DataFrame({"depth": list(map(str, range(count)))})
    return ConfigNumbers("a.csv", ["depth"]).number(texts).n_unique()


def study_bytes(count, tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(yaml.safe_dump(study_of()).ljust(count, "#"))
    read_study(path, FAMILIES)
    return path.stat().st_size


def study_depth(count, tmp_path):
    (tmp_path / "a.yaml").write_text("a: " + "[" * count + "]" * count)
    return str(read_document(tmp_path / "a.yaml").content).count("[")


def study_values(count, tmp_path):
    """The file and its two lists are values too, and so is each alias."""
    aliases, rest = divmod(count - 3 - 999, 1000)
    (tmp_path / "a.yaml").write_text(f"a: &a [{'0,' * 999}]\nb: [{'*a,' * aliases}{'0,' * rest}]")
    content = read_document(tmp_path / "a.yaml").content
    return 3 + 999 + sum(1000 if value else 1 for value in content["b"])


def fits(count, tmp_path):
    """A hundred refits of one fit each. One configuration more is the next size that exists."""
    models = {"m": {"family": "ridge", "grid": {"alpha": {"linspace": [0.1, 1, -(-count // 100)]}}}}
    study = read_study(
        study_of(
            models,
            {"size": None, "industry": None},
            test_start="1722-01",
            refit_every=1,
            validation=[],
        ),
        FAMILIES,
    )
    (record,) = make_plan(study, build_panel(study, long_frame(3, 124, 1))).records
    return len(record.configs) * len(record.splits)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reach", "limit", "refusal"),
    [
        (columns, 50_000, "limit of 50,000 columns"),
        (features, 5000, "the limits are 5,000"),
        (industries, 1000, "limit of 1,000 dummies"),
        (months, 3600, "over 300 years"),
        (configurations, 100_000, "limit of 100,000"),
        (designs, 1000, "designs are over the limit of 1,000"),
        (rules, 1000, "rules are over the limit of 1,000"),
        (external_configurations, 10_000, "over 10,000 configurations"),
        (fits, 5_000_000, "limit of 5,000,000 fits"),
        (study_depth, 20, "more than 20 deep"),
        (study_values, 200_000, "over 200,000 values"),
        (study_bytes, 1_000_000, "over 1,000,000 bytes"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_limit_is_reached_and_not_passed(tmp_path, reach, limit, refusal):
    assert reach(limit, tmp_path) == limit
    with pytest.raises(InputError, match=refusal):
        reach(limit + 1, tmp_path)


def test_a_file_that_may_not_fit_in_memory_is_warned_of(monkeypatch, caplog):
    frame = market(firms=100, months=50)
    for memory, is_warned in ((2_000_000, False), (500_000, True)):
        monkeypatch.setattr("hyperlens.panel.layouts.long.machine_memory", lambda m=memory: m)
        panel_of(frame)
        assert (f"preparing {len(frame):,} rows takes about 1 MB" in caplog.text) == is_warned
