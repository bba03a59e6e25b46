"""`hyperlens paper`."""

import json
import re
import subprocess

import polars as pl
import pytest

import hyperlens
from hyperlens import InputError
from hyperlens.results import TABLES
from hyperlens.runner import run_backtest
from tests.helpers import market, running_only, study_of, tool
from tests.submission.helpers import HOSTILE, compiled

pytestmark = pytest.mark.slow

GRIDS = {
    "ols": {"family": "ols"},
    "enet": {"family": "enet", "grid": {"alpha": [0.0001, 0.001], "l1_ratio": [0.2, 0.8]}},
}
CLAIMS = r"finds skill|it is found|\} has (a )?significant|adds to each|matters most|it keeps"


def prose(folder):
    return " ".join(path.read_text() for path in sorted(folder.glob("sections/*.tex")))


def macros(folder):
    """Each macro's printed value and source, by name."""
    found = re.findall(
        r"newcommand\{\\(\w+)\}\{(.*)\} % (.*)", (folder / "numbers.tex").read_text()
    )
    return {name: (value, json.loads(source)) for name, value, source in found}


@pytest.fixture(scope="session")
def appendix(results, tmp_path_factory):
    tool("chromium", "chromium-browser", "google-chrome")
    return hyperlens.paper(results.path, tmp_path_factory.mktemp("appendix"))


def test_a_study_with_every_part_compiles_with_vector_figures(results, appendix):
    text = " ".join(compiled(appendix).split())
    assert "this study finds skill" in text
    assert "What this study does not have" not in text
    assert {path.stem for path in appendix.parent.glob("tables/*")} == {
        *("sample", "disclosure", "summary", "scorecard", "hurdles", "haircuts", "forks"),
        *("novelty", "anomalies", "portfolios", "alphas", "capacity", "warnings"),
    }
    figures = {path.stem for path in appendix.parent.glob("figures/*.pdf")}
    assert figures >= {"models", "cssed", "boxes-lasso", "cssed-lasso", "specification-curve"}
    assert text.count("Figure A.") >= len(figures)
    assert "Hansen (2005)" in text
    command = [tool("pdfimages"), "-list", appendix.with_suffix(".pdf")]
    assert subprocess.run(command, capture_output=True, check=True).stdout.count(b"\n") == 2
    assert "in earlier run 1" in text
    assert ("firmqz" in text.lower(), "machine" in text) == (False, False)


def test_every_number_of_the_text_is_a_macro_that_equals_its_tables_cell(results, appendix):
    defined, text = macros(appendix.parent), prose(appendix.parent)
    without_code = re.sub(r"\\(citet|ref|input|hlname)\{.*?\}|R\^2|\\providecommand.*", "", text)
    assert not re.findall(r".{20}\d", without_code)
    used = set(re.findall(r"\\(hl[A-Z]\w+)", text))
    assert (len(used) > 40, used <= defined.keys()) == (True, True)
    facts = {}
    for printed, (table, row, column) in defined.values():
        shown = printed.replace(r"\ensuremath{-}", "-").replace(",", "")
        if table == "study":
            facts[column] = shown
            continue
        rows = results.table(table).filter(**row)
        value = (rows.filter(target="return") if "target" in rows else rows)[column].item()
        if value is None or shown.startswith(r"\textless"):
            assert shown == "n/a" if value is None else value < 0.001
            continue
        scale = 100 if TABLES[table].shown_columns()[column].unit.is_percent else 1
        assert shown == f"{scale * value:z.{len(shown.partition('.')[2])}f}", (table, row, column)
    forecasts = results.forecasts("ols", validation=12)
    assert (facts["test_firm_months"], facts["test_months"]) == (str(len(forecasts)), "36")


def test_each_printed_table_has_the_numbers_of_the_studys_table(results, appendix):
    first = {"target": "return"}
    for name, columns, where in (
        ("scorecard", {"r2_oos": "100 3", "information_t": "1 2", "net_sharpe": "1 2"}, {}),
        ("summary", {"r2_worst": "100 3", "r2_best": "100 3"}, {}),
        ("haircuts", {"sharpe": "1 2", "sharpe_se": "1 2"}, {}),
        ("novelty", {"information": "100 3", "t": "1 2"}, first),
        ("anomalies", {"alpha": "100 1", "alpha_t": "1 2"}, first),
        ("alphas", {"net_alpha": "100 1", "alpha_t": "1 2"}, first | {"source": "portfolios"}),
        ("portfolios", {"mean": "100 1", "net_alpha_t": "1 2"}, first | {"portfolio": "H-L"}),
        ("capacity", {"net_mean": "100 1"}, first | {"weighting": "equal", "trade_above": 0}),
    ):
        latex = (appendix.parent / "tables" / f"{name}.tex").read_text().replace("$-$", "-")
        rows = results.table(name, where=where)
        if "weighting" in rows:
            rows = rows.sort("weighting", maintain_order=True)
        for column, how in columns.items():
            scale, digits = map(int, how.split())
            printed = iter(re.findall(r"-?\d+\.\d+", latex))
            wanted = [f"{scale * value:z.{digits}f}" for value in rows[column].drop_nulls()]
            assert wanted
            assert all(number in printed for number in wanted), (name, column)  # In their order.


def test_some_models_keep_the_tests_and_the_disclosure_of_all(results, package, tmp_path):
    hyperlens.paper(package, tmp_path, model="lasso", figures=False)
    assert "The study also has" in prose(tmp_path)
    assert "\nols &" not in (tmp_path / "tables/scorecard.tex").read_text()
    assert "Model ols" in (tmp_path / "tables/disclosure.tex").read_text()
    tried = results.table("scorecard")["tried"][-1]
    assert macros(tmp_path)["hlScorecardAllTried"][0] == str(tried)
    with pytest.raises(InputError, match="Did you mean 'lasso'"):
        hyperlens.paper(package, tmp_path, model="laso", figures=False)


@pytest.mark.parametrize(
    ("firms", "family", "validation"), [(3, "ols", []), (12, "ols", [6]), (12, "mean", [6])]
)
def test_the_smallest_study_compiles_and_lists_what_it_lacks(tmp_path, firms, family, validation):
    study = study_of(
        {"m": {"family": family}}, {"size": None, "industry": None}, validation=validation
    )
    run_backtest(study, market(firms=firms, months=37).drop("size", "volume"), tmp_path / "out")
    text = compiled(hyperlens.paper(tmp_path / "out", tmp_path / "tex", figures=firms == 3))
    assert ("cannot test" in text, "n/a" in text) == (True, False)
    for key in ("data.size", "data.factors", "baselines.anomalies", "portfolios.rules"):
        assert key in text
    assert ("schedule.validation" in text) == (not validation)


def test_names_stay_text_in_any_script(tmp_path):
    models = {
        HOSTILE: GRIDS["enet"],
        "x" * 150: GRIDS["ols"],
        "a-1": GRIDS["ols"],
        "a_1": GRIDS["ols"],
    }
    study = study_of(models) | {"name": HOSTILE, "baselines": {"features": [HOSTILE]}}
    run_backtest(study, market(months=72).rename({"c1": HOSTILE}), tmp_path / "out")
    text = compiled(hyperlens.paper(tmp_path / "out", tmp_path / "tex"))
    for piece in ("a_b & 5% #1 é", "中", "文", r"\input{x}", "U+1F642"):
        assert piece in text


def test_on_noise_no_sentence_claims_anything(appendix, tmp_path):
    assert len(set(re.findall(f"({CLAIMS})", prose(appendix.parent)))) >= 3
    for seed in range(4):
        noise = market(signal=0, months=72, seed=seed).with_columns(pl.col("return") + 0.01)
        study = study_of(GRIDS) | {"portfolios": {"rules": {"hold": [1, 3]}}}
        run_backtest(study, noise, tmp_path / str(seed))
        hyperlens.paper(tmp_path / str(seed), tmp_path / "tex", figures=False)
        assert "finds no significant skill" in prose(tmp_path / "tex")
        assert not re.findall(CLAIMS, prose(tmp_path / "tex"))


def test_a_leak_is_the_first_thing_said(tmp_path):
    run_backtest(study_of(), market().with_columns(leak=pl.col("return")), tmp_path / "out")
    hyperlens.paper(tmp_path / "out", tmp_path, figures=False)
    assert r"\noindent \textbf{A check has found" in (tmp_path / "sections/summary.tex").read_text()


def test_a_rerun_updates_the_macros_and_never_overwrites_the_authors_work(
    cli, tmp_path, monkeypatch
):
    swept = study_of(GRIDS) | {"portfolios": {"rules": {"hold": [1, 3]}}}
    run_backtest(swept, market(signal=6), "out")
    code, printed, said = cli("paper out -o tex --no-figures")
    assert (code, printed) == (0, "tex/appendix.tex\n")
    assert "Left out: alphas against factor models. It needs data.factors." in said
    before = macros(tmp_path / "tex")
    (tmp_path / "tex/mine.tex").write_text("mine")
    run_backtest(study_of(GRIDS), market(signal=0), "noise")
    assert cli("paper noise -o tex --no-figures")[0] == 0
    after = macros(tmp_path / "tex")
    of_tables = ("scorecard", "hurdles", "haircuts", "portfolios", "summary")
    assert {name for name in before if before[name][1][0] in of_tables} <= after.keys()
    assert before["hlScorecardEnetRTwoOos"] != after["hlScorecardEnetRTwoOos"]
    assert [(tmp_path / "tex" / n).exists() for n in ("mine.tex", "tables/forks.tex")] == [
        True,
        False,
    ]
    (tmp_path / "tex/sections/data.tex").write_text("my own words")
    code, _, said = cli("paper out -o tex --no-figures")
    assert (code, "your own sections/data.tex would be overwritten" in said) == (2, True)
    assert macros(tmp_path / "tex") == after
    monkeypatch.setenv("HYPERLENS_BROWSER", "none")
    assert "Or leave the figures out with --no-figures" in cli("paper out -o other")[2]


def test_an_unfinished_study_has_no_appendix_and_no_package(cli):
    run_backtest(study_of(GRIDS), market(), "out", running_only(lambda tasks: tasks[:1]))
    for line in ("paper out -o tex", "export out -o a.zip"):
        code, _, said = cli(line)
        assert (code, "the study is not finished" in said) == (2, True)
