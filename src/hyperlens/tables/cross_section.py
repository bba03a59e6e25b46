"""Where and when the validated forecasts work."""

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import IntArray
from hyperlens.common.recessions import in_recession
from hyperlens.evaluation import cross_section
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.evaluation.parts import R2_PARTS, split_gain
from hyperlens.spec.design import Design
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, float_columns, make_table, pick_columns
from hyperlens.tables.picks import Pick, ok_picks, picked_forecasts

PERCENTILES = (1, 5, 10, 25, 50, 75, 90, 95, 99)
_FIRM_MONTHS = 60
_PICKS_AT_ONCE = 40


def least_months(study: StoredStudy) -> int:
    """The test months that a firm needs to have an R² of its own."""
    return min(_FIRM_MONTHS, len(study.calendar.months))


@cached
def _long_lived(study: StoredStudy) -> list[IntArray]:
    return cross_section.rows_by_firm(study.firms, least_months(study))


@cached
def firms(study: StoredStudy) -> pl.DataFrame:
    """The distribution of each pick's R² across firms."""
    r2 = cross_section.firm_r2(picked_forecasts(study), study.column("return"), _long_lived(study))
    names = [f"r2_p{percentile}".replace("p50", "median") for percentile in PERCENTILES]
    rows = (
        pick.labels
        | {"firms": len(by_firm), "least_months": least_months(study), "r2_mean": by_firm.mean()}
        | {"r2_sd": by_firm.std(ddof=1), "share_positive": np.mean(by_firm > 0)}
        | dict(zip(names, np.percentile(by_firm, PERCENTILES), strict=True))
        for pick, by_firm in zip(ok_picks(study), r2.T, strict=True)
        if len(by_firm) > 1
    )
    counts = {"firms": pl.Int64, "least_months": pl.Int64}
    return make_table(
        rows,
        pick_columns(study)
        | counts
        | float_columns(" ".join(["r2_mean r2_sd share_positive", *names])),
    )


@cached
def periods(study: StoredStudy) -> pl.DataFrame:
    """Each pick's R² and its parts, by year and in and out of recessions."""
    months, zero_mse = study.calendar.months, study.calendar.benchmark.mse
    years = np.array([month[:4] for month in months])
    recession = np.array([in_recession(month) for month in months])
    masks = {"recession": recession, "expansion": ~recession}
    masks |= {str(year): years == year for year in np.unique(years)}

    def rows(pick: Pick) -> Iterator[Row]:
        gain, selection = pick.path.gain[0], pick.path.selection[0]
        series = {"r2_oos": gain} | split_gain(gain, selection, pick.path.calendar.mean_gain)
        for period, inside in masks.items():
            if (total := zero_mse[inside].sum()) > 0:
                r2 = {name: monthly[inside].sum() / total for name, monthly in series.items()}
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
            correlations = cross_section.forecast_correlations(forecasts, _long_lived(study))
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
