"""Tables for a paper, and the choice of rows and columns."""

import html
import re

import polars as pl
import pytest

import hyperlens
from hyperlens import InputError
from hyperlens.appendix.tables.layouts import LAYOUTS
from hyperlens.appendix.tables.wording import definition, heading
from hyperlens.common.latex import latex_text
from hyperlens.common.paper_table import Panel, PaperTable, typeset
from hyperlens.common.table_formats import format_table
from hyperlens.results import TABLES
from hyperlens.runner import run_backtest
from hyperlens_dashboards.report import render_report
from tests.helpers import market, study_of
from tests.submission.helpers import HOSTILE, compiled, in_a_paper


def body(latex):
    """The cells of each line between the rules."""
    lines = "".join(re.findall(r"\\midrule\n(.*?)\\bottomrule", latex, re.S)).splitlines()
    cells = (re.sub(r" \\\\(\[2pt\])?$", "", line).replace("$-$", "-") for line in lines)
    return [[cell.strip() for cell in line.split("&")] for line in cells]


def test_every_table_has_a_layout_of_its_own_columns_in_words():
    assert LAYOUTS.keys() == TABLES.keys()
    for name, layout in LAYOUTS.items():
        columns = TABLES[name].shown_columns()
        assert {*f"{layout.names} {layout.figures}".split(), *layout.where} <= columns.keys(), name
        assert {*f"{layout.panels} {layout.across}".split()} <= {*layout.names.split()}, name
        assert not [
            c for c in columns.values() if re.search("[_`]", heading(c.name) + definition(c))
        ]


@pytest.mark.slow
def test_an_estimate_has_its_t_below_it_in_panels_with_a_caption_a_label_and_a_note(results):
    where = {"model": "lasso", "target": "return"}
    latex = results.paper_table("portfolios", columns="mean,t,sharpe,sharpe_se", where=where)
    equal, value = results.table("portfolios").filter(portfolio="H-L", **where).to_dicts()
    lines = body(latex)
    assert "Panel A: Equal weights" in lines[0][0]
    assert lines[1] == ["lasso", f"{100 * equal['mean']:.1f}", f"{equal['sharpe']:.2f}"]
    assert lines[2] == ["", f"({equal['t']:.2f})", f"{{[}}{equal['sharpe_se']:.2f}{{]}}"]
    assert lines[-2][1] == f"{100 * value['mean']:.1f}"
    for said in (
        r"\caption{Portfolios sorted",
        r"\label{tab:portfolios}",
        r"return (\%)",
        "Mean return: the mean return, annualised",
        "Round brackets hold t-statistics",
        "the target is return",
        "36 months, from January 2004 to December 2006",
    ):
        assert said in latex.replace(r"\allowbreak{}", "")


@pytest.mark.slow
def test_rows_stay_distinct_whichever_columns_are_chosen(results):
    lines = body(results.paper_table("validated", columns=["sharpe"]))
    titles = [line[0] for line in lines if "Panel" in line[0]]
    assert ["Target return" in titles[0], "Target rank" in titles[1]] == [True, True]
    assert [line[0] for line in lines if len(line) == 2] == [*results.details.models] * 2
    quantiles = body(results.paper_table("portfolios", columns="portfolio,mean", where="model=ols"))
    assert sum(line[-2:-1] == ["H-L"] for line in quantiles) == 2 * 2  # Weightings and designs.


@pytest.mark.slow
def test_a_star_marks_each_hurdle_that_is_passed(results):
    passed = results.table("hurdles")["passed"].fill_null(False).to_list()
    assert len(set(passed)) == 2
    cells = [cell for line in body(results.paper_table("hurdles")) for cell in line[1:]]
    assert ["*" in cell for cell in cells] == passed


@pytest.mark.slow
def test_every_table_compiles_within_a_narrow_page(results, tmp_path):
    tables = []
    for name in (name for name in TABLES if len(results.table(name))):
        rows = results.table(name)
        keys = ["month", "model"] if len(rows) > 100 else []
        tables.append(results.paper_table(name, where={k: rows[k][0] for k in keys if k in rows}))
    widest = results.paper_table("scorecard", columns=results.table("scorecard").columns)
    text = compiled(in_a_paper(tmp_path, [*tables, widest.replace("tab:", "tab:whole-")]))
    assert (len(tables) > 35, "r2_" in text, "(continued)" in text) == (True, False, True)


@pytest.mark.slow
def test_plain_latex_keeps_its_columns_and_compiles(results, tmp_path):
    tables = [results.table(name).head(5) for name in TABLES]
    tables.append(pl.DataFrame({HOSTILE: [HOSTILE, "[1]", "* ± ≥ α Ω ß ő \x00 \n"]}))
    latex = [format_table(table, "latex").decode() for table in tables]
    assert r"r2\_from\_selection\_se" in latex[0]
    overhanging = [
        rf"\smash{{\rlap{{{table}}}}}" for table in reversed(latex)
    ]  # They are as wide as they are.
    assert "U+4E2D" in compiled(in_a_paper(tmp_path, overhanging))


@pytest.mark.slow
def test_a_table_of_any_size_is_continued_and_loses_no_cell(tmp_path):
    header = ["Name", *(f"{HOSTILE} {'x' * 60}" if n == 1 else f"Column {n}" for n in range(30))]
    rows = [[f"row{r}", *(f"{r}.{c:02}1" for c in range(30))] for r in range(120)]
    long = [["W" * 200, "word " * 2000]]
    tables = [
        PaperTable(HOSTILE, "a", header, [Panel(HOSTILE * 5, rows)], HOSTILE + "y" * 300),
        PaperTable("Long", "b", ["Name", "Text"], [Panel("", long)], ""),
    ]
    text = compiled(in_a_paper(tmp_path, map(typeset, tables)))
    assert set(re.findall(r"\d+\.\d+", text)) >= {cell for row in rows for cell in row[1:]}
    assert text.count("word") == 2000
    assert set(re.findall(r"Table (\d+):", text)) == {"1", "2"}


@pytest.mark.slow
def test_a_note_says_only_what_holds_for_its_rows(tmp_path):
    models = {
        "lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.001]}},
        "ridge": {"family": "ridge", "grid": {"alpha": [1]}},
        "pcr": {"family": "pcr", "grid": {"components": 2}},
    }
    study = study_of(models) | {"portfolios": {"quantiles": 5}}
    results = run_backtest(study, market(), tmp_path)
    assert "components" not in results.paper_table("configs")
    scorecard = results.paper_table("scorecard")
    assert ("quintiles" in scorecard, "decile" in scorecard) == (True, False)
    assert "value-" not in results.paper_table("portfolios", where="weighting=equal")
    latex = results.paper_table("portfolios", rule="side=long_only", period="2004", remedy="mean")
    assert "in 12 months, from January 2004 to December 2004" in latex
    assert "top portfolio minus all traded firms" in latex
    assert "& Mean &" in latex
    one_row = "model=pcr,weighting=equal,month=2004-01"
    assert len(body(results.paper_table("portfolio_returns", where=one_row))[-1]) == 5


@pytest.mark.slow
def test_every_table_that_the_report_offers_for_a_paper_compiles(results, tmp_path):
    found = re.findall(r'data-save="_paper.tex" data-content="(.*?)"', render_report(results), re.S)
    tables = {re.search(r"\\label\{.*?\}", each)[0]: html.unescape(each) for each in found}
    text = compiled(in_a_paper(tmp_path, tables.values()))
    assert (len(tables) > 20, "Hurdles" in text) == (True, True)


def test_accents_and_greek_become_commands_and_nothing_else_does():
    assert (
        latex_text("é Å λ R² a--b \\x{}")
        == r"\'{e} \r{A} $\lambda$ R$^2$ a-{}-b \textbackslash{}x\{\}"
    )


def test_columns_and_where_choose_the_same_in_every_format(cli):
    models = {
        "a,b": {"family": "lasso", "grid": {"alpha": [0.001, 0.01]}},
        "ols": {"family": "ols"},
    }
    run_backtest(study_of(models), market(), "out")
    asked = "table out configs --columns alpha,model --where model=a,b --where alpha=1e-2"
    assert cli(asked)[:2] == (0, 'alpha,model\n0.01,"a,b"\n')
    assert (
        cli(
            "table out portfolios --columns portfolio --where "
            "portfolio=1,H-L,weighting=value,model=ols"
        )[1]
        == "portfolio\n1\nH-L\n"
    )
    assert cli("table out configs --columns r2_oos --where alpha=0.01 --format paper")[1] == (
        hyperlens.load("out").paper_table(
            "configs", columns=["r2_oos"], where={"alpha": lambda a: a > 0.005}
        )
    )
    for line, message in {
        "configs --columns sharp": "columns: the table has no 'sharp'. Did you mean 'sharpe'?",
        "configs --columns model,model": "'model' is listed twice",
        "configs --where model=olz": "where: no row has model 'olz'. Did you mean 'ols'?",
        "configs --where modle=ols": "Did you mean 'model'?",
        "configs --where ols": "Write it as model=forest",
        "configs --where model=ols,alpha=0.01": "no row meets all of these",
        "trials --format paper": "table 'trials' has no rows in this study",
    }.items():
        code, _, error = cli(f"table out {line}")
        assert (code, message in error) == (2, True), error
    with pytest.raises(InputError, match="the list is empty"):
        hyperlens.load("out").table("configs", columns=[])
