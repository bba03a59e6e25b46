"""A study through a year of new months, revisions, edits, copies and cleaning, in random order."""

import random
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens.prediction.month import PredictionRequest
from hyperlens.results.registry import TABLES
from hyperlens.runner import run_backtest, run_prediction
from tests.helpers import contents, market, study_of
from tests.prediction.helpers import before

MONTHS = [f"{2003 + (month + 6) // 12}-{(month + 6) % 12 + 1:02}" for month in range(12)]
SCORES = ["r2_oos", "r2_from_selection", "rank_ic", "long_short", "rule_return"]
# The columns that allow for all that was ever tried in the folder, or speak of it.
HISTORY = {
    "scorecard": "tried skill skill_p selection_p ranking_p long_short_p reason answer warnings "
    "stops_at sharpe_bound detectable_sharpe months_needed deflated_sharpe",
    "snooping": "tried reality_check_p spa_p significant",
    "significance": "romano_wolf_p all_romano_wolf_p",
    "verdict": "verdict",
}
# Likewise, the rows that do not.
WITHOUT_HISTORY = {
    "hurdles": pl.col("hurdle") != "information",
    "haircuts": ~pl.col("step").is_in(["best", "debiased"]),
}


class Researcher:
    def __init__(self, root, seed):
        self.random, self.folder = random.Random(seed), root / "0"
        self.frame = market(firms=40, months=54, seed=seed)
        models = {
            "linear": {"family": "ridge", "grid": {"alpha": [0.1, 1]}},
            "trees": {"family": "forest", "grid": {"trees": 3, "depth": [1, 2]}},
        }
        self.study = study_of(models, test_start="2002-01") | {"portfolios": {"quantiles": 4}}
        self.revised = set()  # The months whose returns have changed since they were scored.
        self.freed = 0

    def change(self, column, month):
        firm = self.random.choice(self.frame.filter(month=month)["id"])
        cell = (pl.col("month") == month) & (pl.col("id") == firm)
        self.frame = self.frame.with_columns(pl.col(column) + 0.05 * cell)

    def revise_recorded_return(self, now):
        self.change("return", month := self.random.choice([m for m in MONTHS if m < now]))
        self.revised.add(month)

    def revise_old_data(self, _):
        self.change(self.random.choice(["return", "c1"]), "2002-03")

    def change_an_id(self, _):
        firm = self.random.choice(self.frame.filter(month=MONTHS[0])["id"])
        self.frame = self.frame.with_columns(pl.col("id").replace(firm, firm + 1000))

    def change_grid(self, _):
        self.study["models"]["linear"]["grid"]["alpha"] = self.random.sample([0.1, 1, 3, 10], 2)

    def change_family(self, _):
        self.study["models"]["trees"] = {"family": "pcr", "grid": {"components": [1, 2]}}

    def add_screen(self, _):
        self.study["data"]["screens"] = {"min_size_percentile": 30}

    def add_design(self, _):
        self.study["design"] = {"target": ["return", "rank"]}

    def go_on_in_a_copy(self, now):
        self.folder = shutil.copytree(self.folder, self.folder.with_name(now))

    def clean(self, _):
        tried = hyperlens.load(self.folder).table("scorecard")
        self.freed += hyperlens.clean(self.folder)["bytes"].sum()
        assert hyperlens.load(self.folder).table("scorecard").equals(tried)

    def year(self):
        """What is done in each month but the first two, when there is no record to change yet."""
        events = [self.change_an_id, self.change_family, self.add_screen, self.add_design]
        events += 3 * [self.revise_recorded_return, self.revise_old_data, self.change_grid]
        events += 3 * [self.go_on_in_a_copy] + 4 * [self.clean]
        self.random.shuffle(events)
        return [[], [], *(events[month::10] for month in range(10))]


def recorded_scores(results):
    record = results.table("track_record").drop_nulls("r2_oos")
    assert record["intact"].all()
    assert not record["month", "model"].is_duplicated().any()
    return {(row[0], row[1]): row[2:] for row in record["month", "model", *SCORES].rows()}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_record_follows_only_its_returns_and_tables_are_a_fresh_folders(tmp_path, seed):
    user, scores, files = Researcher(tmp_path, seed), {}, []
    for month, events in zip(MONTHS, user.year(), strict=True):
        for event in events:
            event(month)
        frame = before(month, user.frame)
        run_prediction(user.study, frame, user.folder, PredictionRequest(weights=True))
        results = run_backtest(user.study, frame, user.folder)
        now = recorded_scores(results)
        assert len(now) == 2 * MONTHS.index(month)
        for (scored, model), earlier in scores.items():
            assert (now[scored, model] != earlier) == (scored in user.revised), (month, scored)
        written = list(contents(user.folder / "predictions").values())
        assert written[:-1] == files
        scores, files, user.revised = now, written, set()
    user.clean(MONTHS[-1])
    assert user.freed > 0
    results, fresh = (
        hyperlens.load(user.folder),
        run_backtest(user.study, frame, tmp_path / "fresh"),
    )
    for name in TABLES.keys() - {"track_record"}:
        ours, theirs = (
            each.table(name)
            .drop(HISTORY.get(name, "").split())
            .filter(WITHOUT_HISTORY.get(name, True))
            for each in (results, fresh)
        )
        if name in ("warnings", "disclosure"):  # History only adds rows to these.
            assert set(theirs.rows()) <= set(ours.rows())
        else:  # A ridge that is solved beside other penalties differs by rounding.
            assert_frame_equal(ours, theirs, rel_tol=1e-4, abs_tol=1e-9)
    assert results.table("scorecard")["tried"][-1] > fresh.table("scorecard")["tried"][-1]
