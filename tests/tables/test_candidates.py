"""A search cannot be laundered by taking its losers out of the study file."""

import polars as pl
import pytest

import hyperlens
from hyperlens.runner import run_backtest
from hyperlens.selection.remedies import REMEDIES
from hyperlens.store.folder import StudyFolder
from hyperlens.store.study import StoredStudy
from hyperlens.tables.skill.tried import candidates
from tests.helpers import from_month, market, study_of

FRAME = market(months=72, signal=1.5)
GRID = {"trees": 5, "depth": [1, 2, 4], "features": [1, 3, 6]}


ONE_REFIT = {"test_start": "2003-01", "validation": [6], "refit_every": 36}


def forests(name="m", **grid):
    return study_of({name: {"family": "forest", "grid": GRID | grid}})


def figures(results):
    """Of the first model, and of all."""
    return results.table("snooping")["tried", "spa_p", "reality_check_p"].rows()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m", "renamed"])
def test_narrowing_a_grid_to_one_configuration_changes_no_test(tmp_path, name):
    whole, narrow = (
        figures(run_backtest(forests(), FRAME, tmp_path / "a")),
        forests(name, depth=2, features=3),
    )
    assert whole[0][0] == 9 + 1
    for _ in range(2):
        assert figures(run_backtest(narrow, FRAME, tmp_path / "a")) == whole
    assert figures(run_backtest(narrow, FRAME, tmp_path / "b")) != whole
    assert figures(run_backtest(forests(), FRAME, tmp_path / "a")) == whole


@pytest.mark.slow
def test_another_seed_counts_again_and_appended_months_do_not(tmp_path):
    for last in ("2005-07", "2005-10", "2006-01"):
        results = run_backtest(forests(), FRAME.filter(~from_month(last)), tmp_path)
        assert figures(results)[0][0] == 10
    assert figures(run_backtest(forests() | {"seed": 1}, FRAME, tmp_path))[0][0] == 20
    assert len(pl.read_parquet(tmp_path / "earlier.parquet")) == 10 + 5  # With its remedies.


def test_adding_a_month_while_narrowing_launders_nothing(tmp_path):
    run_backtest(forests(), FRAME.filter(~from_month("2005-12")), tmp_path)
    assert figures(run_backtest(forests(depth=2, features=3), FRAME, tmp_path))[0][0] == 10


def test_forecast_from_data_with_a_leak_counts_but_cannot_win(tmp_path):
    noise = market(months=72, signal=0)
    assert figures(run_backtest(study_of(), noise.with_columns(leak="return"), tmp_path))[0][
        :2
    ] == (
        1,
        0,
    )
    tried, p, _ = figures(run_backtest(study_of(), noise, tmp_path))[0]
    assert (tried, p > 0.1) == (2, True)


def test_configurations_that_only_the_scores_remember_count_too(tmp_path):
    """As hyperlens 0.2 left a narrowed grid."""
    run_backtest(forests(), FRAME, tmp_path)
    run_backtest(forests(depth=2, features=3), FRAME, tmp_path)
    (tmp_path / "earlier.parquet").unlink()
    assert figures(hyperlens.load(tmp_path))[0][0] == 9


def tried_and_p(results):
    return results.table("scorecard")["tried", "skill_p"].row(-1)


@pytest.mark.slow
def test_a_year_of_small_revisions_is_no_search(tmp_path):
    """Without one old row a forest draws other samples, and differs by far more than that row."""
    study = forests(depth=[1, 4], features=1)
    study["models"]["ridge"] = {"family": "ridge", "grid": {"alpha": [0.1, 10]}}
    for month in range(12):
        frame = FRAME[month:].filter(pl.int_range(pl.len()) != 3000 + 50 * month)
        results = run_backtest(study | {"schedule": ONE_REFIT}, frame, tmp_path / "revised")
    fresh = run_backtest(study | {"schedule": ONE_REFIT}, frame, tmp_path / "fresh")
    assert tried_and_p(results) == tried_and_p(fresh)
    assert results.table("warnings").equals(fresh.table("warnings"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("revision", "tried"),
    [
        (pl.col("return") + 0.001 * pl.col("c2").fill_nan(0).fill_null(0), 1),
        (pl.col("c3").shuffle(0), 2),
    ],
)
def test_a_revision_of_every_row_counts_only_if_it_gives_another_forecast(
    tmp_path, revision, tried
):
    study = study_of({"m": {"family": "ols", "features": ["c3"]}})
    run_backtest(study, FRAME, tmp_path)
    results = run_backtest(study, FRAME.with_columns(revision), tmp_path)
    assert figures(results)[0][0] == tried
    assert "other_test_rows" not in results.table("warnings")["kind"]


def test_an_edit_that_comes_with_a_revision_still_counts(tmp_path):
    run_backtest(forests(depth=1, features=6), FRAME, tmp_path)
    results = run_backtest(forests(depth=1, features=6) | {"seed": 1}, FRAME[1:], tmp_path)
    assert figures(results)[0][0] == 2


@pytest.mark.slow
def test_runs_with_more_months_are_counted_as_looks(tmp_path):
    for last, looks in (("2005-10", 1), ("2005-11", 2), ("2005-11", 2), ("2005-12", 3)):
        results = run_backtest(study_of(), FRAME.filter(~from_month(last)), tmp_path)
        warned = results.table("warnings").filter(kind="looks")["warning"]
        assert [f"at {looks} different" in text for text in warned] == [True][: looks - 1]
    assert "2005-09, 2005-10, 2005-11" in results.table("disclosure")["values"]


@pytest.mark.slow
def test_what_hyperlens_0_3_kept_of_earlier_runs_gets_its_information_from_their_fits(tmp_path):
    run_backtest(forests(), FRAME, tmp_path)
    run_backtest(forests(depth=2, features=3), FRAME, tmp_path)

    def information():
        tried = candidates(StoredStudy(StudyFolder(tmp_path)), remedies=True)
        of_grid = (c for c in tried if c.config not in ("validated", *REMEDIES))
        return len(tried), {c.key: c.series("information").tolist() for c in of_grid}

    expected, path = information(), tmp_path / "earlier.parquet"
    pl.read_parquet(path).drop("information", "month_names", "edition", "settings").write_parquet(
        path
    )
    hyperlens.clean(tmp_path)
    assert information() == expected
    run_backtest(forests(depth=2, features=6), FRAME, tmp_path)
    assert information()[1] == expected[1]
