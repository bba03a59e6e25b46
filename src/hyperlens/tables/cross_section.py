"""When the validated forecasts work, and how they compare with each other."""

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl

from hyperlens.common.recessions import in_recession
from hyperlens.evaluation import cross_section
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.evaluation.parts import R2_PARTS
from hyperlens.spec.design import Design
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.firms import long_lived
from hyperlens.tables.frames import Row, float_columns, make_table, pick_columns
from hyperlens.tables.picks import Pick, ok_picks, picked_forecasts

_PICKS_AT_ONCE = 40


@cached
def periods(study: StoredStudy) -> pl.DataFrame:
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

    labels = pick_columns(study) | {"period": pl.String, "months": pl.Int64}
    r2_columns = dict.fromkeys(("r2_oos", *R2_PARTS), pl.Float64)
    return make_table((row for pick in ok_picks(study) for row in rows(pick)), labels | r2_columns)


@cached
def comparisons(study: StoredStudy) -> pl.DataFrame:
    """How every ordered pair of picks of one design compares. A positive `dm` favours `model`."""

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
    other = {"other_model": pl.String, "other_validation_months": pl.Int64}
    return make_table(
        itertools.chain.from_iterable(map(rows, batches)),
        pick_columns(study) | other | float_columns("correlation dm"),
    )
