"""Where and when the validated forecasts work."""

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.common.recessions import in_recession
from hyperlens.evaluation import cross_section
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.monotonic import monotonic_relation
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import PICK_COLUMNS, Row, float_columns, make_table
from hyperlens.tables.picks import ok_picks, picked_forecasts

PERCENTILES = (1, 5, 10, 25, 50, 75, 90, 95, 99)
_FIRM_MONTHS = 60
_DECILES = 10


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
        PICK_COLUMNS | counts | float_columns(" ".join(["r2_mean r2_sd share_positive", *names])),
    )


def _decile_rows(study: StoredStudy, by: str) -> Iterator[Row]:
    counts, zero, saved = cross_section.group_losses(
        picked_forecasts(study),
        study.column("return"),
        study.column(by),
        study.calendar.starts,
        _DECILES,
    )
    full = (counts > 0).all(axis=1)
    if full.sum() < 2:
        return
    counts, zero, saved = counts[full], zero[full], saved[:, full]
    weights = stationary_weights(len(counts), study.manifest.study["seed"])

    def monthly(losses_saved: FloatArray, groups: slice) -> FloatArray:
        """Each month's part in the group's R², which is their mean."""
        firms_in = counts[:, groups].sum(axis=1)
        parts: FloatArray = (
            losses_saved[:, groups].sum(axis=1)
            / firms_in
            / np.mean(zero[:, groups].sum(axis=1) / firms_in)
        )
        return parts

    for pick, losses_saved in zip(ok_picks(study), saved, strict=True):
        by_decile = np.array([monthly(losses_saved, slice(d, d + 1)) for d in range(_DECILES)])
        series = {str(d): parts for d, parts in enumerate(by_decile, start=1)}
        series |= {
            "bottom 30%": monthly(losses_saved, slice(3)),
            "top 30%": monthly(losses_saved, slice(-3, None)),
        }
        for group, parts in (series | {"H-L": by_decile[-1] - by_decile[0]}).items():
            row = pick.labels | {
                "by": by,
                "decile": group,
                "r2_oos": parts.mean(),
                "t": diebold_mariano(parts),
            }
            for name, sign in (("mr", 1), ("mr_falling", -1)) if group == "H-L" else ():
                p_values = monotonic_relation(
                    sign * by_decile.mean(axis=1), sign * weights @ by_decile.T
                )
                row[f"{name}_p"], row[f"{name}_studentised_p"] = p_values
            yield row


@cached
def deciles(study: StoredStudy) -> pl.DataFrame:
    """Each pick's R² by decile of size and of volume."""
    with np.errstate(all="ignore"):
        rows = [r for by in ("size", "volume") if by in study.rows for r in _decile_rows(study, by)]
    tests = "mr_p mr_studentised_p mr_falling_p mr_falling_studentised_p"
    return make_table(
        rows,
        PICK_COLUMNS | {"by": pl.String, "decile": pl.String} | float_columns(f"r2_oos t {tests}"),
    )


@cached
def periods(study: StoredStudy) -> pl.DataFrame:
    """Each pick's R² by year, and in and out of recessions."""
    months, benchmark = study.calendar.months, study.calendar.benchmark.mse
    years, recession = (
        np.array([m[:4] for m in months]),
        np.array([in_recession(m) for m in months]),
    )
    chosen = {"recession": recession, "expansion": ~recession} | {
        str(y): years == y for y in np.unique(years)
    }
    rows = (
        pick.labels
        | {
            "period": period,
            "months": int(inside.sum()),
            "r2_oos": pick.path.gain[0, inside].sum() / benchmark[inside].sum(),
        }
        for pick in ok_picks(study)
        for period, inside in chosen.items()
        if benchmark[inside].any()
    )
    return make_table(
        rows, PICK_COLUMNS | {"period": pl.String, "months": pl.Int64, "r2_oos": pl.Float64}
    )


@cached
def comparisons(study: StoredStudy) -> pl.DataFrame:
    """How every ordered pair of picks compares. A positive `dm` favours `model`."""
    correlations = cross_section.forecast_correlations(picked_forecasts(study), _long_lived(study))
    rows = (
        first.labels
        | {f"other_{name}": value for name, value in second.labels.items()}
        | {
            "correlation": correlations[i, j],
            "dm": diebold_mariano(first.path.gain[0] - second.path.gain[0]),
        }
        for (i, first), (j, second) in itertools.permutations(enumerate(ok_picks(study)), 2)
    )
    return make_table(
        rows,
        PICK_COLUMNS
        | {f"other_{k}": v for k, v in PICK_COLUMNS.items()}
        | float_columns("correlation dm"),
    )
