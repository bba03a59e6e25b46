"""When the validated forecasts work, and how they compare with each other."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from hyperlens.common.columns import Column, Unit
from hyperlens.common.recessions import in_recession
from hyperlens.evaluation import cross_section
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.evaluation.metrics import METRICS
from hyperlens.evaluation.parts import R2_PARTS
from hyperlens.spec.design import Design
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.columns import PICK
from hyperlens.tables.forecasts.picks import Pick, ok_picks, picked_forecasts
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, table
from hyperlens.tables.validation.firms import long_lived

_PICKS_AT_ONCE = 40


@table(
    "periods",
    row_per="pick and period",
    columns=(
        *PICK,
        Column("period", Unit.TEXT, "A year, `recession` or `expansion`."),
        Column("months", Unit.COUNT, "How many test months it has."),
        *(METRICS[name] for name in ("r2_oos", *R2_PARTS)),
    ),
    logged=True,
)
def periods(study: ScoredStudy) -> Iterable[Row]:
    """Each pick's R² and its parts, by year and in and out of recessions."""
    months, zero_mse = study.calendar.months, study.calendar.benchmark.mse
    years = np.array([month[:4] for month in months])
    recession = np.array([in_recession(month) for month in months])
    masks = {"recession": recession, "expansion": ~recession}
    masks |= {str(year): years == year for year in np.unique(years)}

    def rows(pick: Pick) -> Iterator[Row]:
        series = {"r2_oos": pick.path.gain} | pick.path.parts
        for period, inside in masks.items():
            if (total := zero_mse[inside].sum()) > 0:
                r2 = {name: monthly[0, inside].sum() / total for name, monthly in series.items()}
                yield pick.labels | {"period": period, "months": int(inside.sum())} | r2

    return [row for pick in ok_picks(study) for row in rows(pick)]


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
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def comparisons(study: StoredStudy) -> Iterable[Row]:
    """How every ordered pair of picks of one design compares."""

    def rows(designs: list[Design]) -> Iterator[Row]:
        places = [at for at, pick in enumerate(ok_picks(study)) if pick.design in designs]
        picks = [ok_picks(study)[at] for at in places]
        pairs = [
            (i, j)
            for i, j in itertools.permutations(range(len(picks)), 2)
            if picks[i].design == picks[j].design
        ]
        if pairs:
            forecasts = picked_forecasts(study)[places]
            correlations = cross_section.forecast_correlations(forecasts, long_lived(study))
        for i, j in pairs:
            yield picks[i].labels | {
                "other_model": picks[j].name,
                "other_validation_months": picks[j].validation_months,
                "correlation": correlations[i, j],
                "dm": diebold_mariano(picks[i].path.gain[0] - picks[j].path.gain[0]),
            }

    # A pass over the firms costs the same for one design as for a few.
    step = max(_PICKS_AT_ONCE * len(study.designs) // max(len(ok_picks(study)), 1), 1)
    batches = (study.designs[at : at + step] for at in range(0, len(study.designs), step))
    return itertools.chain.from_iterable(map(rows, batches))
