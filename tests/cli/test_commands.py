import io
import json
import re
import signal
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens.cli.serving import until_stopped
from hyperlens.cli.summary import show_summary
from hyperlens.results.registry import TABLES
from hyperlens.runner import run_backtest
from hyperlens.store.folder import StudyFolder
from tests.helpers import market, panel_of, running_only, study_of


def test_help_imports_nothing_heavy():
    script = "import sys, hyperlens.cli.commands; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "polars", "pydantic", "ray", "mlflow", "torch"} & set(loaded)


@pytest.mark.slow
def test_tables_and_forecasts_go_to_standard_output(cli):
    results = run_backtest("study.yaml", None, "out")
    assert (
        json.loads(cli("table out validated --format json")[1])
        == results.table("validated").to_dicts()
    )
    assert cli("table out configs -o new/configs.parquet")[0] == 0
    assert_frame_equal(pl.read_parquet("new/configs.parquet"), results.table("configs"))
    config = results.table("configs")["config"][1]
    for flags, asked in (
        (f"--config {config}", {"config": {"alpha": 0.01}}),
        ("--config alpha=1e-2", {"config": config}),
        ("--validation 6", {"validation": 6}),
    ):
        written = pl.read_csv(io.StringIO(cli(f"forecasts out --model lasso {flags}")[1]))
        assert_frame_equal(written, results.forecasts("lasso", **asked), check_dtypes=False)
    assert cli("report out")[1].strip() == "out/report.html"
    assert cli("optuna out")[1].strip() == "out/optuna.db"


def test_plan_counts_what_is_stored_and_writes_nothing(cli, tmp_path):
    def lasso_row():
        return next(
            line.split()[:5]
            for line in cli("plan study.yaml")[1].splitlines()
            if line.startswith("lasso")
        )

    assert lasso_row() == ["lasso", "lasso", "2", "8", "0"]
    assert not (tmp_path / "runs").exists()
    run_backtest("study.yaml", None, None)
    assert lasso_row() == ["lasso", "lasso", "2", "8", "8"]


def test_plan_suggests_what_fits_some_hours(cli):
    assert re.search(r"lasso +the whole grid +2 ", cli("plan study.yaml --hours 1")[1])
    assert "Even these take about" in cli("plan study.yaml --hours 0.0001")[1]
    for hours in ("0", "-1", "nan", "inf"):
        assert "is no length of time" in cli(f"plan study.yaml --hours {hours}")[2]


def test_panel_prints_what_the_models_see(cli):
    written = pl.read_csv(io.StringIO(cli("panel study.yaml")[1]))
    assert_frame_equal(
        written, panel_of(market(), industry="industry", size="size").frame(), check_dtypes=False
    )


def test_simulated_file_has_no_true_expected_return_unless_asked(cli):
    line = "simulate linear --firms 4 --months 3 --characteristics 3"
    assert cli(f"{line} -o a.csv.gz")[0] == 0
    assert pl.read_csv("a.csv.gz").columns == [
        "id",
        "month",
        "return",
        "c1",
        "c2",
        "c3",
        "xc1",
        "xc2",
        "xc3",
    ]
    assert cli(f"{line} --oracle")[1].splitlines()[0].endswith(",true_expected_return")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nowhere.yaml", "nowhere.yaml: No such file"),
        ("run panel.csv", "not a study file"),
        ("run study.yaml --out panel.csv", "this is a file"),
        ("table . configs", "not a study folder"),
        ("mlflow .", "not a study folder"),
        ("simulate markt", "Did you mean 'market'"),
        ("simulate linear --firms 1", "at least 2"),
        ("simulate linear --months 2 -o panel.csv/x.csv", "Name a file that you can write"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(cli, line, message):
    code, out, err = cli(line)
    assert (code, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


@pytest.mark.slow
def test_run_ends_with_a_summary_and_where_to_look(whole_run):
    results = hyperlens.load(whole_run.folder)
    card = results.table("scorecard")
    assert card["answer"][-1] in " ".join(whole_run.stdout.split())
    skill, r2 = card.filter(model="forest")["skill", "r2_oos"].row(0)
    passed = results.table("hurdles").filter(model="forest")["passed"][1:]
    lines = [line.split() for line in whole_run.stdout.splitlines()]
    header, row = (next(line for line in lines if line[:1] == [w]) for w in ("model", "forest"))
    steps = ["best", "debiased", "pick", "large", "value", "net"]
    by_step = dict(
        zip(steps, results.table("haircuts").filter(model="forest")["sharpe"], strict=True)
    )
    # A long name can leave no room for the column `value`.
    shown = header[header.index("best") :]
    assert set(steps) - set(shown) <= {"value"}
    ratios = [by_step[step] for step in shown]
    assert [row[1], *row[3:7]] == [skill, *({True: "yes", False: "no"}.get(p, "-") for p in passed)]
    assert row[7:] == [f"{100 * r2:z.3f}", *(f"{value:z.2f}" for value in ratios)]
    assert len(whole_run.stdout.splitlines()) <= 25
    assert "hyperlens mlflow 'out [1]'" in whole_run.stdout


@pytest.mark.slow
def test_leak_alarm_reaches_check_and_the_report(cli, tmp_path):
    market().with_columns(x=pl.col("return")).write_csv("panel.csv")
    assert "LEAK ALARM: 'x'" in cli("check study.yaml")[1]
    run_backtest("study.yaml", None, "out")
    cli("report out")
    assert '<p class="alarm">LEAK ALARM' in (tmp_path / "out/report.html").read_text()


def test_status_tells_running_from_stopped_from_finished(cli):
    results = run_backtest("study.yaml", None, "out", running_only(lambda tasks: tasks[:1]))
    assert "stopped; the same" in cli("status out")[1]
    with StudyFolder(results.path).locked():
        assert "test: running" in cli("status out")[1]
    run_backtest("study.yaml", None, "out")
    assert "test: finished\n10 of 10 results" in cli("status out")[1]


def test_help_of_table_names_every_table(cli):
    assert re.findall(r"\w+", cli("table --help")[1].partition("Tables:")[2]) == list(TABLES)


@pytest.mark.slow
def test_summary_of_many_models_with_long_names_fits_one_screen(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    models = {
        f"{'long ' * 30}\n{n}": {"family": "ridge", "grid": {"alpha": n + 1}} for n in range(14)
    }
    show_summary(run_backtest(study_of(models), market(signal=9), tmp_path), None)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 25
    assert max(len(line) for line in lines if str(tmp_path) not in line) <= 80
    assert "Not shown: 4 models." in "".join(lines)


def test_serving_starts_on_a_system_without_a_hang_up_signal(monkeypatch):
    handled = []
    monkeypatch.delattr(signal, "SIGHUP")
    monkeypatch.setattr(signal, "signal", lambda number, handler: handled.append(number))
    with until_stopped():
        raise KeyboardInterrupt
    assert handled == [signal.SIGTERM]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metric", "unit", "form"),
    [("sharpe", "", "{:.2f}"), ("rank_ic", "", "{:.3f}"), ("r2_from_selection", " (%)", None)],
)
def test_a_table_for_people_shows_a_metric_in_its_own_unit(cli, metric, unit, form):
    models = {"m": {"family": "ridge", "grid": {"alpha": [0.01, 1]}}}
    results = run_backtest(study_of(models), market(), "out")
    worst = "r2_worst" if unit else f"{metric}_worst"
    for table, column, label in (
        ("sensitivity", "median", "median"),
        ("regions", "r2_worst", worst),
    ):
        lines = cli(f"table out {table} --metric {metric} --format markdown")[1].splitlines()
        cells = {
            name.strip(): cell.strip()
            for name, _, cell in zip(*(line.split("|") for line in lines[:3]), strict=True)
        }
        value = results.table(table, metric=metric)[column][0]
        assert cells[label + unit] == (form.format(value) if form else f"{100 * value:.3f}")


@pytest.mark.slow
def test_a_model_whose_every_fit_failed_says_so_and_the_run_exits_with_1(cli, tmp_path):
    grid = {"estimator": "sklearn.tree.DecisionTreeRegressor", "max_depth": -3}
    models = {"ols": {"family": "ols"}, "broken": {"family": "sklearn", "grid": grid}}
    study = study_of(models, {"path": "panel.csv"}, refit_every=24)
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    code, printed, _ = cli("run study.yaml --out out --inline")
    assert code == 1
    assert re.search(r"^broken +failed$", printed, re.MULTILINE)
    results = hyperlens.load("out")
    sound, broken, overall = results.table("scorecard").to_dicts()
    assert broken["skill"] == "failed"
    assert (overall["skill"], overall["skill_p"]) == (sound["skill"], sound["skill_p"])
    assert "max_depth" in broken["answer"]
    assert "These failed, and have no result: broken." in overall["answer"]
    assert (broken["specifications"], overall["specifications"]) == (0, sound["specifications"])
    assert set(results.table("specifications")["model"]) == {"ols"}
    assert results.table("warnings").filter(kind="failed")["model"].to_list() == ["broken"]
    assert (tmp_path / "out/report.html").exists()


@pytest.mark.slow
def test_table_and_weights_take_a_rule_and_a_period_and_a_table_says_what_it_is_of(cli):
    results = run_backtest("study.yaml", None, "out")
    results.details.save_snapshot()
    said = cli("table out portfolios")[2]
    assert "The portfolios are equal-weighted deciles" in said
    assert "Costs are 10 basis points a trade." in said
    assert "held for 3 months" in cli("table out legs --rule hold=3 --period 2004 -o legs.csv")[2]
    expected = results.table("legs", rule={"hold": 3}, period="2004-01:2004-12")["long_short"]
    assert pl.read_csv("legs.csv")["long_short"].equals(expected)
    model = results.table("validated")["model"][0]
    assert cli(f"weights out --model {model} --rule first --period 2004-05 -o held.csv")[0] == 0
    assert pl.read_csv("held.csv")["weight"].abs().sum() == pytest.approx(2)
    assert "--rule first" in cli(f"weights out --model {model}")[2]
    assert cli("table out legs --period 1990")[0] == 2
