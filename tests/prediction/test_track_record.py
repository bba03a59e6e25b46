"""The track record keeps first predictions, scores them, and notices revisions and edits."""

import io
import shutil
from datetime import date

import polars as pl
import pytest
import yaml
from scipy.stats import spearmanr

import hyperlens
from hyperlens.common.months import parse_month
from hyperlens.prediction.month import PredictionRequest
from hyperlens.results import open_snapshot
from hyperlens.runner import run_backtest, run_prediction
from hyperlens.runner.publishing import ReportPublisher
from hyperlens.store.folder import StudyFolder
from hyperlens_dashboards.app import make_app
from hyperlens_dashboards.catalogue.prediction import latest_forecasts
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.report import render_report
from tests.external.helpers import forecasts, shifted
from tests.helpers import blocks, command, market, study_of
from tests.prediction.helpers import before
from tests.released.surface import draw_page

FRAME = market(firms=40, months=44).drop("true_expected_return")
STUDY = study_of(
    {"m": {"family": "ridge", "grid": {"alpha": [0.01, 1]}}}, {"derive": "indmom"}, window=24
)
MONTHS = ("2003-04", "2003-05", "2003-06")
pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path):
    for month in MONTHS:
        run_prediction(STUDY, before(month, FRAME), tmp_path, PredictionRequest(weights=True))
    return tmp_path


def record(folder):
    return hyperlens.load(folder).table("track_record")


def changed(column, month, frame=FRAME):
    one = (pl.col("month") == month) & (pl.col("id") == pl.col("id").min().over("month"))
    return frame.with_columns(pl.when(one).then(pl.col(column) + 0.5).otherwise(column))


def test_predictions_are_scored_once_their_returns_are_in(folder):
    assert record(folder)["r2_oos"].is_null().to_list() == [False, False, True]
    gone = (pl.col("month") == MONTHS[-1]) & (pl.col("id") % 9 == 0)
    results = run_backtest(STUDY, FRAME.filter(~gone), folder)
    row = results.table("track_record").row(-1, named=True)
    rows = (
        results.predictions()
        .filter(month=MONTHS[-1])
        .drop("return")
        .join(FRAME.filter(~gone), ["id", "month"])
    )
    r, f = rows["return"].to_numpy(), rows["forecast"].to_numpy().astype(float)
    assert row["firms"] > row["scored_firms"] == len(rows)
    expected = (
        1 - ((r - f) ** 2).sum() / (r**2).sum(),
        spearmanr(r, f)[0],
        r @ rows["weight"].to_numpy(),
    )
    assert (row["r2_oos"], row["rank_ic"], row["rule_return"]) == pytest.approx(expected)
    assert (
        results.table("track_record")["revised", "live", "intact"].rows()
        == [(False, False, True)] * 3
    )


def test_a_later_prediction_never_replaces_the_first(folder):
    files = {path: path.read_bytes() for path in folder.glob("predictions/*")}
    first = run_prediction(STUDY, before(MONTHS[-1], FRAME), folder)
    assert set(folder.glob("predictions/*")) == set(files)  # A repeat adds nothing.
    second = run_prediction(STUDY, changed("c1", MONTHS[-1], before(MONTHS[-1], FRAME)), folder)
    assert not first.equals(second)
    assert {path: path.read_bytes() for path in files} == files
    assert record(folder)["later", "file"].row(-1) == (1, max(files).name)
    kept = hyperlens.load(folder).predictions().filter(month=MONTHS[-1])["forecast"]
    assert kept.to_list() == [*first["forecast"], *second["forecast"]]


@pytest.mark.parametrize(
    ("column", "month", "revisions"),
    [
        ("c1", "2003-05", [None, "the inputs of 1 firm", None]),
        ("return", "2002-03", ["the data of 2002-03"] * 3),
        ("c1", "2000-03", [None] * 3),  # Before the window.
        ("c1", "2003-07", [None] * 3),
    ],
)
def test_it_names_the_months_whose_data_was_revised(folder, column, month, revisions):
    found = run_backtest(STUDY, changed(column, month), folder).table("track_record")["revision"]
    assert [text and text[:20].rstrip(",") for text in found] == revisions


@pytest.mark.parametrize("fault", ["edited", "missing", "cannot be read"])
def test_a_record_that_was_tampered_with_says_so(folder, fault):
    path = sorted(folder.glob("predictions/*"))[1]
    content = path.read_bytes()
    path.unlink()
    if fault != "missing":
        path.write_bytes(
            content.replace(b"Parquet", b"parquet").replace(b"parquet-cpp", b"Parquet-cpp")
            if fault == "edited"
            else content[:99]
        )
    results = hyperlens.load(folder)
    assert fault in results.table("warnings").filter(kind="track_record")["warning"][0]
    intact = {"edited": [True, False, True], "missing": [True, False], "cannot be read": [True] * 2}
    assert results.table("track_record")["intact"].to_list() == intact[fault]


def test_only_a_prediction_that_was_made_in_time_is_live(tmp_path):
    ahead = parse_month(date.today()) + 1 - parse_month(MONTHS[0])
    frame = shifted(before(MONTHS[0], FRAME), ahead)
    study = study_of(data={"allow": "unfinished_month"}, test_start=frame["month"].sort()[-100])
    run_prediction(study, frame, tmp_path)
    assert record(tmp_path)["live"].to_list() == [True]


def test_the_report_and_the_app_show_it_and_a_snapshot_has_no_firms(folder):
    results = hyperlens.load(folder)
    assert "What does it say for next month?" in render_report(results)
    for shown, has_firms in (
        (results, True),
        (open_snapshot(results.details.save_snapshot()), False),
    ):
        client = make_app([lambda shown=shown: shown]).server.test_client()
        page = draw_page(client, "/coming-month")["parts"]["data"]["html"]
        assert ("Track record" in page, "The highest and the lowest" in page) == (True, has_firms)


def test_the_report_reaches_mlflow_without_its_firms(folder):
    kept = ReportPublisher(StudyFolder(folder)).finish().path / "report.html"
    (sent,) = folder.glob("mlflow-artifacts/**/report.html")
    for path, has_firms in ((kept, True), (sent, False)):
        page = path.read_text("utf-8")
        assert ("Track record" in page, "The highest and the lowest" in page) == (True, has_firms)


def test_the_monthly_routine_runs_as_written_and_says_that_noise_has_no_skill(tmp_path):
    noise = market(months=84, signal=0).drop("true_expected_return")
    study = study_of(
        {"forest": {"family": "forest", "grid": {"trees": 5, "depth": [1, 3]}}},
        {"path": "panel.csv"},
    )
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study | {"name": "mine"}))
    before("2006-11", noise).write_csv(tmp_path / "panel.csv")
    done = command("predict", "study.yaml", "--inline", cwd=tmp_path)
    assert "The backtest runs first" in done.stderr
    assert "skill no" in done.stderr
    assert pl.read_csv(io.StringIO(done.stdout))["month", "skill"].unique().rows() == [
        ("2006-11", "no")
    ]
    before("2006-12", noise).write_csv(tmp_path / "panel.csv")
    for line in blocks("predict.md", "sh")[0].splitlines():
        done = command(*line.partition("#")[0].split()[1:], cwd=tmp_path)
        assert (done.returncode, "runs first" in done.stderr) == (0, False), done.stderr
    assert pl.read_csv(io.StringIO(done.stdout))["r2_oos"].is_null().to_list() == [False, True]
    assert "Forecasts for 2006-12" in (tmp_path / "runs/mine/report.html").read_text()


def test_firms_taken_out_before_their_returns_are_a_revision_that_stays(folder):
    run_prediction(STUDY, before(MONTHS[-1], FRAME).head(-5), folder)
    assert record(folder)["revision"][-1] == "5 firms removed"
    assert (
        run_backtest(STUDY, FRAME, folder).table("track_record")["revision"][-1]
        == "5 firms removed"
    )


def test_weights_that_are_asked_for_after_the_forecasts_are_scored(tmp_path):
    for weights in (False, "quantiles=2", "quantiles=3"):
        run_prediction(
            STUDY, before(MONTHS[0], FRAME), tmp_path, PredictionRequest(weights=weights)
        )
    row = run_backtest(STUDY, FRAME, tmp_path).table("track_record").row(0, named=True)
    assert (row["rule"][:12], row["later"], row["rule_return"] is None) == (
        "quantiles=2,",
        0,
        False,
    )


def test_an_external_file_counts_as_revised_only_if_it_was(tmp_path):
    frame, given = market(firms=60, months=72, signal=2), forecasts(depth=[1, 2])

    def study(rows, **schedule):
        return study_of({"m": {"family": "external", "path": rows}}, **schedule)

    early = study(given, test_end="2003-03")
    assert not run_prediction(early, before("2003-08", frame), tmp_path)["leak_alarm"].any()
    assert run_backtest(early, frame, tmp_path).table("track_record")["revision"][0] is None
    edited = study(changed("forecast", "2003-08", given))
    assert (
        run_backtest(edited, frame, tmp_path).table("track_record")["revision"][0]
        == "the inputs of 1 firm"
    )


def test_a_leak_alarm_stays_with_the_forecasts(tmp_path):
    leaky = before(MONTHS[0], FRAME.with_columns(leak="return"))
    assert run_prediction(STUDY, leaky, tmp_path)["leak_alarm"].all()


SCORES = ["scored_firms", "r2_oos", "long_short", "rule_return"]


def with_data(**keys):
    return STUDY | {"data": STUDY["data"] | keys}


@pytest.mark.parametrize(
    "keys",
    [{"screens": {"min_size_percentile": 40}}, {"exclude_ids": [3, 5, 8]}, {"end": "2003-04"}],
    ids=str,
)
def test_what_the_study_now_leaves_out_changes_no_score(folder, tmp_path_factory, keys):
    """The last month's returns come in only once those firms are left out."""
    copy = shutil.copytree(folder, tmp_path_factory.mktemp("plain") / "out")
    expected = run_backtest(STUDY, FRAME, copy).table("track_record")
    found = run_backtest(with_data(**keys), FRAME, folder).table("track_record")
    assert expected["r2_oos"].count() == len(MONTHS)
    assert found[SCORES].equals(expected[SCORES])
    assert found["kept_returns"].to_list() == [0] * len(MONTHS)


def test_recorded_returns_are_in_excess_of_the_rate_as_the_panels_are(tmp_path):
    rates = FRAME.select("month", RF=0.004).unique()
    rates.write_csv(tmp_path / "rf.csv")
    study = with_data(risk_free={"path": tmp_path / "rf.csv", "unit": "decimal"})
    run_prediction(study, before(MONTHS[0], FRAME), tmp_path / "out")
    rows = run_backtest(study, FRAME, tmp_path / "out").predictions().join(FRAME, ["id", "month"])
    assert rows["return"].to_list() == pytest.approx(rows["return_right"] - 0.004)


def test_a_return_that_is_gone_is_kept_and_flagged_until_it_is_back(folder):
    expected = run_backtest(STUDY, FRAME, folder).table("track_record")
    firm = FRAME.filter(month=MONTHS[-1])["id"][0]
    results = run_backtest(STUDY, FRAME.with_columns(pl.col("id").replace(firm, 99999)), folder)
    assert results.table("track_record")[SCORES].equals(expected[SCORES])
    assert results.table("track_record")["kept_returns"].to_list() == [1] * len(MONTHS)
    assert "no longer has" in results.table("warnings").filter(kind="track_record")["warning"][0]
    assert run_backtest(STUDY, FRAME, folder).table("track_record").equals(expected)


def test_adding_or_removing_a_design_gives_a_month_no_second_first(folder):
    first = record(folder)["file"].to_list()
    designed = STUDY | {"design": {"target": ["return", "rank"]}}
    revised = changed("c1", MONTHS[-1], before(MONTHS[-1], FRAME))
    for design in ("target=return", "target=rank"):
        run_prediction(designed, revised, folder, PredictionRequest(design=design))
    for study in (designed, STUDY):
        table = run_backtest(study, revised, folder).table("track_record")
        assert table["target", "window", "later"].rows()[-2:] == [
            ("return", "24", 1),
            ("rank", "24", 0),
        ]
        assert table.filter(target="return")["file"].to_list() == first
        assert hyperlens.load(folder).predictions()["target"].null_count() == 0


@pytest.mark.parametrize(
    ("model", "change"),
    [
        ({"family": "ols"}, "it was ridge, and is now ols"),
        ({"family": "ridge", "grid": {"alpha": 5}}, "its grid has changed"),
    ],
)
def test_another_model_under_the_same_name_is_marked(folder, model, change):
    run_prediction(STUDY | {"models": {"m": model}}, before("2003-07", FRAME), folder)
    expected = [("ridge", change)] * len(MONTHS) + [(model["family"], None)]
    assert record(folder)["family", "model_change"].rows() == expected


def test_the_report_shows_the_forecasts_that_were_made_last(folder):
    original = before(MONTHS[-1], FRAME)
    revised = changed("c1", MONTHS[-1], original)
    for frame in (revised, original, revised, original):
        made = run_prediction(STUDY, frame, folder)
        (shown,) = latest_forecasts(ShownStudy(hyperlens.load(folder))).values()
        assert shown["forecast"].equals(made["forecast"])
    assert record(folder)["later"][-1] == 1
