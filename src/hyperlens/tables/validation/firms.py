"""Each firm's own R², for the firms that have enough test months. No table names a firm."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation import cross_section
from hyperlens.evaluation.quantiles import quantile_shares
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.columns import PICK
from hyperlens.tables.forecasts.picks import Pick, ok_picks, picked_forecasts
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, Part, table

PERCENTILES = (1, 5, 10, 25, 50, 75, 90, 95, 99)
_AT_PERCENTILES = {f"r2_p{each}".replace("p50", "median"): each for each in PERCENTILES}
_FIRM_MONTHS, _DECILES = 60, 10


def least_months(study: ScoredStudy) -> int:
    """The test months that a firm needs to have an R² of its own."""
    return min(_FIRM_MONTHS, len(study.calendar.months))


@cached
def long_lived(study: StoredStudy) -> list[IntArray]:
    """The test rows of each firm that has enough."""
    return cross_section.rows_by_firm(study.firms, least_months(study))


@cached
def _firm_r2(study: StoredStudy) -> dict[Pick, FloatArray]:
    """Each pick's R² for the long-lived firms whose returns ever moved."""
    r2 = cross_section.firm_r2(picked_forecasts(study), study.column("return"), long_lived(study))
    return dict(zip(ok_picks(study), r2.T, strict=True)) if len(r2) > 1 else {}


@table(
    "firms",
    row_per="pick",
    columns=(
        *PICK,
        Column(
            "firms", Unit.COUNT, "How many firms have enough test months for an R² of their own."
        ),
        Column("least_months", Unit.COUNT, "How many months that takes."),
        Column("r2_mean", Unit.R2, "The mean of those firms' R²."),
        Column("r2_sd", Unit.R2, "The standard deviation of those firms' R²."),
        Column("share_positive", Unit.SHARE, "The share of them with an R² above zero."),
        *(
            Column(name, Unit.R2, f"Percentile {at} of their R².")
            for name, at in _AT_PERCENTILES.items()
        ),
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def firms(study: StoredStudy) -> Iterable[Row]:
    """The distribution of each pick's R² across firms."""
    return (
        pick.labels
        | {"firms": len(by_firm), "least_months": least_months(study), "r2_mean": by_firm.mean()}
        | {"r2_sd": by_firm.std(ddof=1), "share_positive": np.mean(by_firm > 0)}
        | dict(zip(_AT_PERCENTILES, np.percentile(by_firm, PERCENTILES), strict=True))
        for pick, by_firm in _firm_r2(study).items()
    )


@table(
    "firm_percentiles",
    row_per="pick and percentile of firms",
    columns=(
        *PICK,
        Column("percentile", Unit.NUMBER, "From 0.5 to 99.5."),
        Column("r2_oos", Unit.R2, "Firms' own R² at that percentile."),
    ),
    needs=Needs.FORECASTS,
)
def firm_percentiles(study: StoredStudy) -> Iterable[Part]:
    """The whole distribution of each pick's R² across firms, as the middle of each percentile."""
    levels = np.arange(100) + 0.5
    return (
        (pick.labels, pl.DataFrame({"percentile": levels, "r2_oos": np.percentile(r2, levels)}))
        for pick, r2 in _firm_r2(study).items()
    )


def _size_ranks(study: StoredStudy) -> FloatArray:
    """Each such firm's rank by size, as a share of its month's firms, averaged over its months."""
    size, returns = (
        pl.lit(pl.Series(study.to_sort_on("size"))).fill_nan(None),
        study.column("return"),
    )
    ranks = (
        study.rows.select("month", size=size)
        .select((pl.col("size").rank() / pl.count("size")).over("month"))
        .to_series()
        .to_numpy()
    )
    known = (
        ranks[rows][~np.isnan(ranks[rows])] for rows in long_lived(study) if returns[rows].any()
    )
    return np.array([of_firm.mean() if len(of_firm) else np.nan for of_firm in known])


@table(
    "firms_by_size",
    row_per="pick and decile of firms' usual size",
    columns=(
        *PICK,
        Column("decile", Unit.COUNT, "From 1, the smallest, to 10."),
        Column("firms", Unit.COUNT, "How many firms it has."),
        Column("r2_mean", Unit.R2, "The mean of their own R²."),
        Column("r2_median", Unit.R2, "The median of their own R²."),
    ),
    needs=Needs.FORECASTS,
)
def firms_by_size(study: StoredStudy) -> Iterable[Row]:
    """Firms' own R² in ten groups by their usual size: the core paper's Figure 9b."""

    def rows() -> Iterator[Row]:
        if not _firm_r2(study) or "size" not in study.rows:
            return
        sized = np.flatnonzero(~np.isnan(ranks := _size_ranks(study)))
        groups = quantile_shares(ranks[sized], _DECILES).argmax(axis=1) if len(sized) else sized
        for pick, r2 in _firm_r2(study).items():
            for group in np.unique(groups).tolist():
                inside = r2[sized[groups == group]]
                figures = {"r2_mean": inside.mean(), "r2_median": np.median(inside)}
                yield pick.labels | {"decile": group + 1, "firms": len(inside)} | figures

    return rows()
