"""Whether any way of choosing without hindsight does better than validation's winner."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import newey_west_error
from hyperlens.evaluation.metrics import SCORE_METRICS, TRADING_METRICS
from hyperlens.evaluation.parts import t_beyond_rounding
from hyperlens.evaluation.snooping import romano_wolf
from hyperlens.selection.remedies import WINNER
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import DESIGN, FAMILY, MODEL, REMEDY, STATUS, VALIDATION_MONTHS
from hyperlens.tables.forecasts.path_columns import metric_columns, model_labels
from hyperlens.tables.forecasts.picks import Pick, all_picks
from hyperlens.tables.forecasts.resampling import LEAST_MONTHS, resamples
from hyperlens.tables.forecasts.scored_remedies import ScoredRemedy, scored_remedies
from hyperlens.tables.forecasts.traded import trading_columns
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import table
from hyperlens.tables.validation.validated import BENCHMARK_COLUMNS, delivered_columns, validated

_DELIVERED = (STATUS, *SCORE_METRICS, *BENCHMARK_COLUMNS, *TRADING_METRICS)
# For each monthly series, the columns of its difference from the winner's: R², error, t and p.
_AGAINST_WINNER = {
    "gain": "r2_over_winner r2_over_winner_se dm_vs_winner vs_winner_p",
    "selection": "r2_selection_over_winner r2_selection_over_winner_se dm_selection_vs_winner "
    "selection_vs_winner_p",
}


@table(
    "remedies",
    row_per="pick and remedy",
    columns=(
        MODEL,
        FAMILY,
        VALIDATION_MONTHS,
        *DESIGN,
        REMEDY,
        *_DELIVERED,
        Column("r2_over_winner", Unit.R2, "Its R² less that of validation's winner."),
        Column("r2_over_winner_se", Unit.R2, "The standard error of that."),
        Column("dm_vs_winner", Unit.RATIO, "The Diebold-Mariano statistic against the winner."),
        Column(
            "vs_winner_p",
            Unit.P_VALUE,
            "Its one-sided p-value, allowing for the pick's other remedies.",
        ),
        Column("r2_selection_over_winner", Unit.R2, "Its R² from selection less the winner's."),
        Column("r2_selection_over_winner_se", Unit.R2, "The standard error of that."),
        Column("dm_selection_vs_winner", Unit.RATIO, "The Diebold-Mariano statistic of that."),
        Column(
            "selection_vs_winner_p",
            Unit.P_VALUE,
            "Its one-sided p-value, allowing for the pick's other remedies.",
        ),
    ),
    logged=True,
)
def remedies(study: ScoredStudy) -> Iterable[Row]:
    """How each way of choosing did, and its test against validation's winner."""
    by_pick: dict[Pick, list[ScoredRemedy]] = defaultdict(list)
    for scored in scored_remedies(study):
        by_pick[scored.pick].append(scored)

    def rows() -> Iterator[Row]:
        winners = validated(study).select(column.name for column in _DELIVERED)
        for pick, winner in zip(all_picks(study), winners.iter_rows(named=True), strict=True):
            labels = model_labels(pick.model) | pick.labels
            yield labels | {"remedy": WINNER.name} | winner
            for scored, tests in zip(
                by_pick[pick], _tests(study, pick, by_pick[pick]), strict=True
            ):
                row = labels | {"remedy": scored.remedy.name} | tests
                row |= trading_columns(scored.path)[0]
                usable = scored.path.status[0] == OK
                yield row | (
                    delivered_columns(study, pick, scored.path)
                    if usable
                    else metric_columns(scored.path)
                )

    return rows()


def _tests(study: ScoredStudy, pick: Pick, others: list[ScoredRemedy]) -> list[Row]:
    """Each remedy's columns against the winner. Its p-values allow for the pick's others."""
    rows: list[Row] = [{} for _ in others]
    usable = [at for at, b in enumerate(others) if b.path.status[0] == pick.path.status[0] == OK]
    for series, names in _AGAINST_WINNER.items() if usable else ():
        leads = np.vstack([getattr(others[at].path, series) for at in usable])
        figures = _against_zero(study, leads - getattr(pick.path, series))
        for at, values in zip(usable, figures, strict=True):
            rows[at] |= dict(zip(names.split(), values, strict=True))
    return rows


def _against_zero(study: ScoredStudy, leads: FloatArray) -> FloatArray:
    """For each row of monthly leads: its R², the standard error of that, its t and its p."""
    zero_mse = study.calendar.benchmark.mse.mean()
    t, p = t_beyond_rounding(leads, zero_mse), np.full(len(leads), np.nan)
    if leads.shape[1] >= LEAST_MONTHS and (testable := np.isfinite(t)).any():
        p[testable] = romano_wolf(leads[testable], resamples(study))
    with np.errstate(all="ignore"):
        in_r2 = np.array([leads.mean(axis=1), newey_west_error(leads)]) / zero_mse
    return np.column_stack([*in_r2, t, p])
