"""`hyperlens export`, and opening what it wrote."""

import gzip
import json
import re
import shutil
import zipfile
from typing import get_args

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens import InputError
from hyperlens.panel.warning_kinds import without_details
from hyperlens.results import TABLES, follow
from hyperlens.runner import run_backtest
from hyperlens.spec.schema import Fault
from hyperlens.store.package.frames import read_frame, types_of, write_frame
from hyperlens_dashboards.app import make_app
from hyperlens_dashboards.pages.registry import PAGES
from tests.helpers import ROOT, market, study_of
from tests.released.surface import draw_page
from tests.submission.helpers import forged, unpacked, zipped

slow = pytest.mark.slow


@slow
def test_it_has_no_firms_id_return_or_forecast_and_no_path(results, package):
    assert "FIRMQZ" in "".join(results.table("warnings")["warning"])
    everything = b"".join(unpacked(package).values()).decode()
    for private in ("firmqz", "machine", str(results.root.parent).lower(), str(ROOT).lower()):
        assert private not in everything.lower()
    numbers = set(map(float, re.findall(r"-?\d\.\d{6,}(?:e-?\d+)?", everything)))
    rows = results.forecasts("ols", validation=12)
    assert numbers.isdisjoint([*rows["return"], *rows["forecast"]])
    assert "Some ids differ only in spelling" in everything
    assert len(results.table("participation"))
    assert hyperlens.load(package).table("participation").is_empty()


@slow
def test_it_opens_with_the_folders_tables_in_python_and_in_the_app(results, package):
    opened = hyperlens.load(package)
    for name in TABLES.keys() - {"warnings", "disclosure", "participation"}:
        given, own = (r.table(name).drop("warnings", strict=False) for r in (opened, results))
        assert_frame_equal(given, own, check_exact=True)
    assert opened.validate("lasso", 12).metrics == results.validate("lasso", 12).metrics
    with pytest.raises(InputError, match="opened from its replication package"):
        opened.forecasts("ols")
    client = make_app([follow(package)]).server.test_client()
    for page in PAGES:
        assert draw_page(client, page.path)


@slow
def test_it_lists_all_that_was_tried_and_the_same_study_gives_the_same_bytes(
    results, package, tmp_path
):
    tried = pl.read_csv(unpacked(package)["tables/tried.csv"])
    assert len(tried) == results.table("scorecard")["tried"][-1]
    assert "lasso (alpha 0.0002)" in tried.filter(run="earlier")["forecast"]
    assert hyperlens.export(results.path, tmp_path / "a.zip").read_bytes() == package.read_bytes()


@slow
def test_secrets_and_paths_among_hyperparameters_and_errors_are_withheld(tmp_path, estimator):
    grid = {
        "estimator": estimator,
        "api_key": ["hunter2a", "hunter2b"],
        "cache": str(tmp_path),
        "alpha": [1, 13],
    }
    run_backtest(
        study_of({"mine": {"family": "sklearn", "grid": grid}}), market(), tmp_path / "out"
    )
    package = hyperlens.export(tmp_path / "out", tmp_path / "a.zip")
    hyperlens.paper(tmp_path / "out", tmp_path / "tex", figures=False)
    texts = [*unpacked(package).values(), *(p.read_bytes() for p in tmp_path.glob("tex/*/*"))]
    assert not [text for text in texts if b"hunter2" in text or tmp_path.name.encode() in text]
    configs = hyperlens.load(package).table("configs")
    assert (configs["api_key"].n_unique(), set(configs["message"])) == (2, {None, "ValueError"})
    assert hyperlens.verify(package).passed


@slow
def test_paths_among_the_values_of_external_forecasts_are_withheld_also_of_earlier_runs(tmp_path):
    frame = market()
    frame.write_csv(tmp_path / "panel.csv")
    for names in (("c1", "c2"), ("c3", "c4")):
        parts = (
            frame.select(
                "id",
                "month",
                ckpt=pl.lit(f"/home/alice/{c}.pt"),
                forecast=0.01 * pl.col(c).fill_null(0),
            )
            for c in names
        )
        pl.concat(parts).write_csv(tmp_path / "mine.csv")
        models = {"mine": {"family": "external", "path": str(tmp_path / "mine.csv")}}
        run_backtest(
            study_of(models, {"path": str(tmp_path / "panel.csv")}), None, tmp_path / "out"
        )
    package = hyperlens.export(tmp_path / "out", tmp_path / "a.zip")
    assert b"earlier,mine" in unpacked(package)["tables/tried.csv"]
    assert [name for name, content in unpacked(package).items() if b"alice" in content] == []
    assert "alice" not in hyperlens.load(tmp_path / "out").paper_table("disclosure")
    assert hyperlens.verify(package, tmp_path, all=True, inline=True).mismatches == []


@slow
@pytest.mark.parametrize("fixture", ["format-1", "format-2", "format-2-record"])
def test_a_released_folder_gives_a_package_that_verifies(tmp_path, fixture):
    (manifest,) = (ROOT / "tests/fixtures" / fixture).glob("**/manifest.json")
    folder = shutil.copytree(manifest.parent, tmp_path / "folder")
    assert hyperlens.verify(hyperlens.export(folder, tmp_path / "a.zip")).mismatches == []


def test_every_kind_of_warning_about_the_data_has_words_without_firms():
    source = "".join(path.read_text() for path in (ROOT / "src").rglob("*.py"))
    kinds = {*re.findall(r'(?<![.\w])warn\(\s*"(\w+)"', source), *get_args(Fault)}
    assert len(kinds) > 20
    assert [kind for kind in kinds if "of the kind" in without_details(kind)] == []


def test_frames_read_back_exactly_and_no_cell_is_a_formula():
    texts = ["=1+1", "'=a", "''-b", "'", "", None, 'a,"b"\nc', "-1", "中"]
    frame = pl.DataFrame(
        {
            "@name": texts,
            "number": [0.1 + 0.2, 1e-300, None, float("nan"), float("inf"), 1.0, -0.0, 2.0, 3.0],
            "flag": [True, None, False] * 3,
            "count": range(9),
            "nothing": [None] * 9,
        }
    )
    content = write_frame(frame)
    assert_frame_equal(read_frame(content, types_of(frame)), frame, check_exact=True)
    assert not re.search(rb'(^|\n)"?[=+@-]', content)


def _bomb(package, path):
    with zipfile.ZipFile(shutil.copy(package, path), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros", bytes(60_000_000))


def _with(name, content):
    return lambda package, path: zipped(unpacked(package) | {name: content}, path)


def _edited(name, edit):
    return lambda package, path: forged(package, path, {name: edit})


def _more_configurations(content):
    manifest = json.loads(content)
    manifest["models"][0]["configs"] *= 5000
    return json.dumps(manifest).encode()


@slow
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda package, path: None, "there is no such file"),
        (lambda package, path: path.write_text("hello"), "no zip file"),
        (lambda package, path: path.write_bytes(package.read_bytes()[:-999]), "cut short"),
        (
            lambda package, path: path.write_bytes(b"\0" * 3000 + package.read_bytes()[3000:]),
            "corrupted",
        ),
        (lambda package, path: zipped({"a.txt": "a"}, path), "not a replication package"),
        (_with("../outside.txt", "a"), "'../outside.txt' points outside the package"),
        (_with("/outside.txt", "a"), "points outside the package"),
        (_with("C:\\outside.txt", "a"), "points outside the package"),
        (_with("package.json", "[" * 100_000), "its package.json cannot be read"),
        (_with("package.json", '{"package_format": 2, "files": {}}'), "by a newer hyperlens"),
        (_bomb, "over the limit of 50 MB"),
        (_edited("fits.csv", gzip.compress), "its fits.csv cannot be read"),
        (_edited("months.csv", lambda text: text.splitlines()[0]), "its months.csv cannot be read"),
        (_edited("manifest.json", _more_configurations), "its manifest.json cannot be read"),
        (_edited("series/traded.csv", lambda text: text[:-2000]), "traded.csv cannot be read"),
    ],
)
def test_a_damaged_or_oversized_package_is_refused_and_nothing_is_unpacked(
    results, package, tmp_path, monkeypatch, spoil, message
):
    monkeypatch.setenv("HYPERLENS_PACKAGE_MB", "50")
    (folder := tmp_path / "inner").mkdir()
    monkeypatch.chdir(folder)
    spoil(package, folder / "a.zip")
    for opening in (hyperlens.load, hyperlens.verify):
        with pytest.raises(InputError, match=message):
            opening("a.zip")
    assert {path.name for path in tmp_path.rglob("*")} <= {"inner", "a.zip"}


@slow
def test_one_that_was_unpacked_and_zipped_again_opens(results, package, tmp_path):
    files = {f"study/{name}": content for name, content in unpacked(package).items()}
    again = zipped(
        files | {"study/": "", "__MACOSX/._a": "", "study/.DS_Store": ""}, tmp_path / "a.zip"
    )
    assert hyperlens.load(again).table("hurdles").equals(results.table("hurdles"))


def test_small_portfolios_are_warned_of_and_the_name_must_be_a_zips(cli):
    run_backtest(study_of(), market(firms=12, months=38), "out")
    code, _, said = cli("export out -o a.zip")
    assert (code, "may be that of one or two firms" in said) == (0, True)
    assert cli("table a.zip validated")[1] == cli("table out validated")[1]
    assert "ends in .zip" in cli("export out -o a.tar")[2]
    assert "the study folder needs this file" in cli("export out -o out/snapshot.zip")[2]
