"""Whether any way of choosing without hindsight does better than validation's winner."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.evaluation.accuracy import newey_west_error
from hyperlens.evaluation.metrics import TRADING_METRICS
from hyperlens.evaluation.parts import t_beyond_rounding
from hyperlens.evaluation.snooping import romano_wolf
from hyperlens.search.remedies import WINNER
from hyperlens.store.scores import OK
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.blends import ScoredBlend, remedies_for, scored_blends
from hyperlens.tables.frames import Row, float_columns, make_table, pick_columns, text_columns
from hyperlens.tables.metrics import MODEL_COLUMNS, SCORE_COLUMNS, metric_columns, model_labels
from hyperlens.tables.picks import Pick, all_picks, flattened, sortable_forecasts
from hyperlens.tables.portfolios import Sorts, sorts_on
from hyperlens.tables.snooping import LEAST_MONTHS, resamples
from hyperlens.tables.trading import trading_columns
from hyperlens.tables.validation import BENCHMARK_COLUMNS, delivered_columns, validated

_METRICS = (
    SCORE_COLUMNS | BENCHMARK_COLUMNS | {metric.name: pl.Float64 for metric in TRADING_METRICS}
)
# For each monthly series, the columns of its difference from the winner's: R², error, t and p.
_AGAINST_WINNER = {
    "gain": "r2_over_winner r2_over_winner_se dm_vs_winner vs_winner_p",
    "selection": "r2_selection_over_winner r2_selection_over_winner_se dm_selection_vs_winner "
    "selection_vs_winner_p",
}


@cached
def remedies(study: StoredStudy) -> pl.DataFrame:
    """How each way of choosing did, and its test against validation's winner."""
    by_pick: dict[Pick, list[ScoredBlend]] = defaultdict(list)
    for scored in scored_blends(study):
        by_pick[scored.blend.pick].append(scored)

    def rows() -> Iterator[Row]:
        winners = validated(study).select(name for name in _METRICS if name in validated(study))
        for pick, winner in zip(all_picks(study), winners.iter_rows(named=True), strict=True):
            labels = model_labels(pick.model) | pick.labels
            yield labels | {"remedy": WINNER} | winner
            for scored, tests in zip(
                by_pick[pick], _tests(study, pick, by_pick[pick]), strict=True
            ):
                row = labels | {"remedy": scored.blend.remedy} | tests
                row |= trading_columns(scored.path)[0]
                usable = scored.path.status[0] == OK
                yield row | (
                    delivered_columns(study, pick, scored.path)
                    if usable
                    else metric_columns(scored.path)
                )

    before = MODEL_COLUMNS | pick_columns(study) | text_columns("remedy")
    return make_table(rows(), before, _METRICS | float_columns(" ".join(_AGAINST_WINNER.values())))


def _tests(study: StoredStudy, pick: Pick, blends: list[ScoredBlend]) -> list[Row]:
    """Each blend's columns against the winner. Its p-values allow for the pick's other blends."""
    rows: list[Row] = [{} for _ in blends]
    usable = [at for at, b in enumerate(blends) if b.path.status[0] == pick.path.status[0] == OK]
    for series, names in _AGAINST_WINNER.items() if usable else ():
        leads = np.vstack([getattr(blends[at].path, series) for at in usable])
        figures = _against_zero(study, leads - getattr(pick.path, series))
        for at, values in zip(usable, figures, strict=True):
            rows[at] |= dict(zip(names.split(), values, strict=True))
    return rows


def _against_zero(study: StoredStudy, leads: FloatArray) -> FloatArray:
    """For each monthly lead, shaped (blends, months): its R², that one's error, its t and its p."""
    zero_mse = study.calendar.benchmark.mse.mean()
    t, p = t_beyond_rounding(leads, zero_mse), np.full(len(leads), np.nan)
    if leads.shape[1] >= LEAST_MONTHS and (testable := np.isfinite(t)).any():
        p[testable] = romano_wolf(leads[testable], resamples(study))
    with np.errstate(all="ignore"):
        in_r2 = np.array([leads.mean(axis=1), newey_west_error(leads)]) / zero_mse
    return np.column_stack([*in_r2, t, p])


def sortable_under(study: StoredStudy, pick: Pick, remedy: str) -> Float32Array | None:
    """A pick's forecasts under a remedy that applies to it, fit for sorting; None if unusable."""
    if remedy == WINNER:
        return sortable_forecasts(study, pick) if pick.path.status[0] == OK else None
    (scored,) = (
        s for s in scored_blends(study) if (s.blend.pick, s.blend.remedy) == (pick, remedy)
    )
    if scored.path.status[0] != OK:
        return None
    return flattened(scored.blend.forecasts(), scored.path.constant[0], study.calendar.starts)


def remedied_sorts(study: StoredStudy, remedy: str, quantiles: int) -> Sorts:
    """As `single_sorts`, under a remedy. A model to which it does not apply keeps its winner."""
    sorts: Sorts = []
    for pick in all_picks(study):
        applied = remedy if remedy in remedies_for(pick.model.record) else WINNER
        if (forecast := sortable_under(study, pick, applied)) is not None:
            labels, by_weighting = (
                pick.labels | {"remedy": applied},
                sorts_on(study, forecast, quantiles),
            )
            sorts += [(labels | {"weighting": name}, sort) for name, sort in by_weighting.items()]
    return sorts
