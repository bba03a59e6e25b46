"""How the picks of one design compare with each other."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.common.significance import SIGNIFICANCE
from hyperlens.evaluation.accuracy import diebold_mariano, newey_west_p, sharpe_gap
from hyperlens.evaluation.cross_section import forecast_correlations
from hyperlens.evaluation.snooping import holm
from hyperlens.spec.design import Design
from hyperlens.store.aggregates import fact
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.columns import PICK
from hyperlens.tables.forecasts.picks import Pick, ok_picks, picked_forecasts
from hyperlens.tables.forecasts.resampling import LEAST_MONTHS
from hyperlens.tables.frames import Row
from hyperlens.tables.novelty.pairs import beyond_pick
from hyperlens.tables.spec import Needs, table
from hyperlens.tables.validation.firms import long_lived

_PICKS_AT_ONCE = 40


@table(
    "comparisons",
    row_per="ordered pair of picks of one design",
    columns=(
        *PICK,
        Column("other_model", Unit.TEXT, "The model of the pick that it is compared with."),
        Column("other_validation_months", Unit.COUNT, "That pick's validation length."),
        Column(
            "correlation",
            Unit.RATIO,
            "The correlation of their forecasts over time, as a mean over firms.",
        ),
        Column("dm", Unit.RATIO, "The Diebold-Mariano statistic. A positive one favours `model`."),
        Column("dm_p", Unit.P_VALUE, "Its two-sided p-value, allowing for the design's pairs."),
        Column(
            "sharpe_difference",
            Unit.RATIO,
            "The Sharpe ratio of `model` less the other's: equal-weighted deciles, before costs.",
        ),
        Column("sharpe_difference_t", Unit.RATIO, "Its t, by the method of Ledoit and Wolf."),
        Column(
            "sharpe_difference_p",
            Unit.P_VALUE,
            "Its two-sided p-value, allowing for the design's pairs.",
        ),
        Column(
            "encompassing_t",
            Unit.RATIO,
            "The Newey-West t of the other's information beyond `model`.",
        ),
        Column(
            "encompassing_p",
            Unit.P_VALUE,
            "Its one-sided p-value, allowing for the design's ordered pairs.",
        ),
        Column(
            "encompasses",
            Unit.FLAG,
            "Whether that p-value is at least 5%, so that the other is not shown to add anything.",
        ),
    ),
    needs=Needs.SERIES,
    logged=True,
)
def comparisons(study: ScoredStudy) -> Iterable[Row]:
    """How every ordered pair of picks of one design compares."""
    # A pass over the firms costs the same for one design as for a few.
    step = max(_PICKS_AT_ONCE * len(study.designs) // max(len(ok_picks(study)), 1), 1)
    for first in range(0, len(study.designs), step):
        yield from _of_designs(study, study.designs[first : first + step])


def _of_designs(study: ScoredStudy, designs: list[Design]) -> Iterator[Row]:
    places = [at for at, pick in enumerate(ok_picks(study)) if pick.design in designs]
    picks = [ok_picks(study)[at] for at in places]
    rows = {
        (i, j): _statistics(study, picks[i], picks[j])
        for i, j in itertools.permutations(range(len(picks)), 2)
        if picks[i].design == picks[j].design
    }
    if not rows:
        return
    months = len(study.calendar.months)
    for design in designs if months >= LEAST_MONTHS else ():
        own = {pair: row for pair, row in rows.items() if picks[pair[0]].design == design}
        _add_p_values(own, months)

    def correlate(stored: StoredStudy) -> list[float]:
        matrix = forecast_correlations(picked_forecasts(stored)[places], long_lived(stored))
        return [float(matrix[pair]) for pair in rows]

    name = f"correlations of picks, from design {study.designs.index(designs[0]) + 1}"
    correlations = fact(study, name, correlate, [np.nan] * len(rows))
    yield from (
        row | {"correlation": value} for row, value in zip(rows.values(), correlations, strict=True)
    )


def _statistics(study: ScoredStudy, pick: Pick, other: Pick) -> Row:
    gap, error = sharpe_gap(pick.path.spread[0], other.path.spread[0])
    names = ((each.name, each.validation_months) for each in (other, pick))
    added = beyond_pick(study, pick.design, *names)
    assert added is not None
    return pick.labels | {
        "other_model": other.name,
        "other_validation_months": other.validation_months,
        "dm": diebold_mariano(pick.path.gain[0] - other.path.gain[0]),
        "sharpe_difference": gap,
        "sharpe_difference_t": gap / error if error > 0 else np.nan,
        "encompassing_t": diebold_mariano(added[0]),
    }


def _add_p_values(rows: dict[tuple[int, int], Row], months: int) -> None:
    """Give the rows of one design their p-values. A two-sided test counts once for both orders."""

    def statistics(name: str, pairs: Iterable[tuple[int, int]]) -> FloatArray:
        return np.array([rows[pair][name] for pair in pairs], float)

    unordered = [(i, j) for i, j in rows if i < j]
    for name, of in {"dm_p": "dm", "sharpe_difference_p": "sharpe_difference_t"}.items():
        p_values = holm(2 * newey_west_p(np.abs(statistics(of, unordered)), months))
        for (i, j), p in zip(unordered, p_values, strict=True):
            rows[i, j][name] = rows[j, i][name] = p
    # A forecast with nothing left beyond the other has no t, and is encompassed.
    p_values = np.nan_to_num(holm(newey_west_p(statistics("encompassing_t", rows), months)), nan=1)
    for row, p in zip(rows.values(), p_values.tolist(), strict=True):
        row |= {"encompassing_p": p, "encompasses": p >= SIGNIFICANCE}
