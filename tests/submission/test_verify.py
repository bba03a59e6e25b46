"""`hyperlens verify`."""

import json
import shutil
import sys

import polars as pl
import pytest

import hyperlens
from hyperlens import InputError
from hyperlens.runner import run_backtest
from tests.helpers import command, market, study_of
from tests.submission.helpers import forged, scaling, unpacked, zipped

pytestmark = pytest.mark.slow

LASSO = {"lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.001, 0.002]}}}


def said(sentences):
    return " ".join(sentences)


def test_it_verifies_in_another_folder_and_environment_and_says_what_is_not_proved(
    results, package, data, tmp_path
):
    environment = {"HOME": str(tmp_path), "TZ": "Asia/Tokyo", "LC_ALL": "C", "PYTHONHASHSEED": "7"}
    environment |= {"POLARS_MAX_THREADS": "2", "OPENBLAS_CORETYPE": "Nehalem"}
    shutil.copy(package, tmp_path / "received.zip")
    flags = "--data", data / "panel.csv", "--sample", 1, "--seed", 5, "--inline"
    done = command("verify", "received.zip", *flags, cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    proved, not_proved = " ".join(done.stdout.split()).split("Not proved:")
    for name in ("scorecard", "hurdles", "haircuts", "novelty", "portfolios", "alphas", "capacity"):
        assert f"{name}," in proved
    for phrase in ("the study's fingerprint", "lasso: 1 of 2 configurations", "1 of 6 searches"):
        assert phrase in proved
    for phrase in (
        "deciles",
        "model both",
        "--seed 5",
        "forecasts of earlier runs",
        "all that the author tried",
    ):
        assert phrase in not_proved


def test_all_runs_the_whole_study_and_catches_what_the_series_cannot(
    results, package, data, tmp_path
):
    found = hyperlens.verify(package, data, all=True, inline=True)
    assert found.mismatches == []
    assert "The whole study was run again" in said(found.proved)
    assert "deciles" not in said(found.not_proved)

    def boasting(content):
        manifest = json.loads(content)
        manifest["data"]["firms"] = 25_000
        return json.dumps(manifest).encode()

    edits = {
        "tables/deciles.csv": scaling("r2_oos", 1.1),
        "manifest.json": boasting,
        "facts.json": lambda text: text.replace(
            b'analyses: lasso": []', b'analyses: lasso": ["It wins."]'
        ),
        "series/large_firms.csv": scaling("2005-06", 3),
        "fits.csv": scaling("validation_mse", 1 + 1e-8),  # Rounding must excuse nothing.
    }
    found = hyperlens.verify(
        forged(package, tmp_path / "a.zip", edits), data, all=True, inline=True
    )
    for phrase in (
        "deciles.csv (in row",
        "25000 in the package",
        "facts.json (findings",
        "another series/large_firms",
    ):
        assert phrase in said(found.mismatches)


@pytest.mark.parametrize(
    ("name", "edit", "caught_in"),
    [
        (
            "tables/scorecard.csv",
            scaling("sharpe", 1.0001, pl.col("model") == "net"),
            "row 3, sharpe",
        ),
        ("tables/tried.csv", lambda text: text[: text.index(b"earlier")], "tables/tried.csv"),
        ("fits-by-month.csv", scaling("gain", 1.01, pl.col("month") == "2005-06"), "configs.csv"),
        ("series/quantile_portfolios.csv", scaling("2005-06", 1.01), "tables/portfolios.csv"),
        ("series/large_firms.csv", lambda text: text.replace(b"ols", b"old"), "cannot be computed"),
        ("study.yaml", lambda text: text.replace(b"0.0001, ", b""), "study.yaml is not the study"),
    ],
)
def test_an_edit_is_caught_even_if_its_checksum_is_forged(
    results, package, tmp_path, name, edit, caught_in
):
    assert caught_in in said(
        hyperlens.verify(forged(package, tmp_path / "a.zip", {name: edit})).mismatches
    )


def test_any_edit_is_caught_by_its_checksum_and_exits_with_1(results, package, cli, tmp_path):
    files = unpacked(package)
    del files["README.md"]
    files |= {"tables/decay.csv": scaling("t", 2)(files["tables/decay.csv"]), "\x1b[2J": b""}
    zipped(files, tmp_path / "a.zip")
    code, printed, _ = cli("verify a.zip")
    assert (code, printed.splitlines()[0], "\x1b" in printed) == (
        1,
        "The package does NOT verify.",
        False,
    )
    assert "added, README.md was removed, tables/decay.csv was changed" in " ".join(printed.split())
    with pytest.raises(InputError, match="not as it was exported"):
        hyperlens.load("a.zip")
    zipped(files | {"fits.csv": b"?"}, tmp_path / "a.zip")
    assert cli("verify a.zip")[0] == 1


@pytest.mark.parametrize(("column", "factor"), [("gain", 1.01), ("validation_mse", 0.9999)])
def test_invented_scores_whose_tables_agree_with_them_are_caught_by_the_data(
    tmp_path, column, factor
):
    market().write_csv(tmp_path / "panel.csv")
    run_backtest(study_of(LASSO, {"path": str(tmp_path / "panel.csv")}), None, tmp_path / "out")
    for path in tmp_path.glob("out/scores/*.parquet"):
        pl.read_parquet(path).with_columns(pl.col(column) * factor).write_parquet(path)
    package = hyperlens.export(tmp_path / "out", tmp_path / "a.zip")
    assert hyperlens.verify(package).passed
    (mismatch,) = hyperlens.verify(package, tmp_path, inline=True).mismatches
    assert "differ from the package's by 1.00%" in mismatch


@pytest.mark.parametrize(
    ("family", "column", "passes"),
    [("ols", "selection", False), ("network", "selection", True), ("network", "gain", False)],
)
def test_another_processor_excuses_only_networks_whose_gains_agree(
    tmp_path, family, column, passes
):
    market().write_csv(tmp_path / "panel.csv")
    model = {"family": family, "grid": {"epochs": 1} if family == "network" else {}}
    run_backtest(
        study_of({"m": model}, {"path": str(tmp_path / "panel.csv")}), None, tmp_path / "out"
    )
    for path in tmp_path.glob("out/scores/*.parquet"):
        elsewhere = pl.lit('{"processor": "aarch64"}').alias("software")
        pl.read_parquet(path).with_columns(pl.col(column) * 1.2, elsewhere).write_parquet(path)
    found = hyperlens.verify(
        hyperlens.export(tmp_path / "out", tmp_path / "a.zip"), tmp_path, inline=True
    )
    assert (found.passed, "Model m" in said(found.proved)) == (passes, False)
    assert ("The author had processor aarch64" in str(found.mismatches + found.not_proved)) == (
        family == "network"
    )


def test_other_data_is_caught_and_the_same_data_in_another_file_is_not(cli):
    frame = market()
    run_backtest(study_of(LASSO), frame, "out")
    hyperlens.export("out", "a.zip")
    frame.reverse().write_parquet("same.parquet")
    assert cli("verify a.zip --data same.parquet --inline")[0] == 0
    frame.with_columns(pl.col("return") + 1e-4 * (pl.int_range(pl.len()) == 7)).write_csv(
        "other.csv"
    )
    code, printed, _ = cli("verify a.zip --data other.csv --inline")
    assert (code, "This is not the study's data" in printed) == (1, True)
    for line, message in {
        "--all": "Name it with --data",
        "--data none.csv": "there is no 'none.csv'",
        "--data same.parquet --all --sample 2": "not with --all",
    }.items():
        code, _, error = cli(f"verify a.zip {line}")
        assert (code, message in error) == (2, True)


def test_a_leak_alarm_that_was_taken_out_is_caught(tmp_path):
    market().with_columns(leak=pl.col("return")).write_csv(tmp_path / "panel.csv")
    run_backtest(study_of(data={"path": str(tmp_path / "panel.csv")}), None, tmp_path / "out")
    manifest = tmp_path / "out/manifest.json"
    manifest.write_text(manifest.read_text().replace("LEAK ALARM", "Note"))
    package = hyperlens.export(tmp_path / "out", tmp_path / "a.zip")
    assert "lacks an alarm" in said(hyperlens.verify(package, tmp_path, inline=True).mismatches)
    with pytest.raises(InputError, match=r"has no panel\.csv"):
        hyperlens.verify(package, tmp_path / "out", inline=True)


def test_a_strangers_code_runs_only_when_asked(tmp_path, estimator):
    models = LASSO | {
        "theirs": {"family": "sklearn", "grid": {"estimator": estimator}},
        "both": {"family": "ensemble", "members": ["lasso", "theirs"]},
    }
    study = study_of(models) | {
        "data": {"simulate": {"kind": "market", "firms": 40, "months": 60, "start": "2000-01"}}
    }
    run_backtest(study, None, tmp_path / "out")
    package = hyperlens.export(tmp_path / "out", tmp_path / "a.zip")
    del sys.modules["strangers_code"]
    (tmp_path / "imported").unlink()
    hyperlens.paper(package, tmp_path / "tex", figures=False)
    hyperlens.load(package).figure("boxes")
    found = hyperlens.verify(package, all=True, inline=True)
    assert (found.passed, (tmp_path / "imported").exists()) == (True, False)
    assert f"model theirs: it runs other code ({estimator})" in said(found.not_proved)
    assert "Model lasso: 3 of 3" in said(found.proved)
    found = hyperlens.verify(package, all=True, allow_code=True, inline=True)
    assert (found.passed, (tmp_path / "imported").exists()) == (True, True)
    assert "Model both: 1 of 1" in said(found.proved)


def test_a_package_cannot_name_a_file_outside_the_data(results, package, data, tmp_path):
    def escaping(content):
        manifest = json.loads(content)
        manifest["study"]["data"]["factors"]["path"] = "../study.zip"
        return json.dumps(manifest).encode()

    edited = forged(package, tmp_path / "a.zip", {"manifest.json": escaping})
    with pytest.raises(InputError, match="which is no plain file name"):
        hyperlens.verify(edited, data, inline=True)


def test_files_that_the_editor_lacks_are_named_and_the_rest_is_checked(
    results, package, data, tmp_path
):
    found = hyperlens.verify(package, shutil.copy(data / "panel.csv", tmp_path), inline=True)
    assert found.passed
    for part, name in (("data.factors:", "returns.csv"), ("model mine: its file", "mine.csv")):
        assert f"{part} {tmp_path / name} is not there" in said(found.not_proved)
