"""What the validated models do with their features."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from hyperlens.analyses.explain.outputs import ALL_FEATURES, CORRELATIONS, LOSSES_AND_EFFECTS
from hyperlens.analyses.requests import analysis_settings, picks_of
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import (
    float_columns,
    make_table,
    pick_columns,
    stack_tables,
    text_columns,
)
from hyperlens.tables.picks import Pick

_ROLLING_MONTHS = 12
_LOSSES = float_columns("r2_loss rank_ic_loss likelihood_loss")


def _explained(study: StoredStudy) -> Iterator[tuple[Pick, pl.DataFrame]]:
    for pick in picks_of(study, "explain") if study.has_forecasts else ():
        if refits := LOSSES_AND_EFFECTS.read(study, pick):
            yield pick, pl.concat(refits, how="diagonal_relaxed")


def _periods(study: StoredStudy, years: int) -> pl.DataFrame:
    """Each test month twice: in `all`, and in its block of years."""
    calendar = study.calendar
    first, last = int(calendar.months[0][:4]), int(calendar.months[-1][:4])
    starts = [int(month[:4]) - (int(month[:4]) - first) % years for month in calendar.months]
    ends = [min(start + years - 1, last) for start in starts]
    blocks = [str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True)]
    months = pl.DataFrame({"month": calendar.months} | vars(calendar.benchmark))
    return pl.concat(months.with_columns(period=p) for p in (pl.lit("all"), pl.Series(blocks)))


def _importance(study: StoredStudy, losses: pl.DataFrame) -> pl.DataFrame:
    settings = analysis_settings(study).explain
    assert settings is not None
    features = (
        _periods(study, settings.years)
        .join(losses, on="month", maintain_order="left_right")
        .group_by("period", "feature", maintain_order=True)
        .agg(
            r2_loss=pl.sum("gain") / pl.sum("mse"),
            rank_ic_loss=pl.mean("rank_ic"),
            likelihood_loss=pl.col("log_likelihood").dot("firms") / pl.sum("firms"),
        )
    )
    # A member that the model does not use loses nothing.
    categories = [
        features.group_by("period", maintain_order=True)
        .agg((pl.col(*_LOSSES) * pl.col("feature").is_in(members)).sum() / len(members))
        .with_columns(feature=pl.lit(name), kind=pl.lit("category"))
        for name, members in settings.categories.items()
    ]
    return pl.concat([features.with_columns(kind=pl.lit("feature")), *categories], how="diagonal")


@cached
def feature_importance(study: StoredStudy) -> pl.DataFrame:
    """What each pick loses when a feature is set to its median."""
    parts = ((pick.labels, _importance(study, rows)) for pick, rows in _explained(study))
    return stack_tables(parts, pick_columns(study) | text_columns("period kind feature") | _LOSSES)


@cached
def monthly_importance(study: StoredStudy) -> pl.DataFrame:
    """Each feature's loss in rank correlation by month, and its mean over the last twelve."""

    def rolling(losses: pl.DataFrame) -> pl.DataFrame:
        monthly = losses.drop_nulls("month").rename({"rank_ic": "rank_ic_loss"})
        mean = pl.col("rank_ic_loss").rolling_mean(_ROLLING_MONTHS).over("feature")
        return monthly.with_columns(rank_ic_loss_12m=mean)

    parts = ((pick.labels, rolling(rows)) for pick, rows in _explained(study))
    columns = text_columns("month feature") | float_columns("rank_ic_loss rank_ic_loss_12m")
    return stack_tables(parts, pick_columns(study) | columns)


@cached
def effects(study: StoredStudy) -> pl.DataFrame:
    """How each pick's forecast moves with a feature, averaged over refits.

    Marginal effects have no `given`.
    """
    keys = (
        text_columns("feature")
        | float_columns("value")
        | text_columns("given")
        | float_columns("given_value")
    )

    def averaged(rows: pl.DataFrame) -> pl.DataFrame:
        curves = rows.filter(pl.col("month").is_null()).group_by(*keys, maintain_order=True)
        return curves.agg(pl.mean("forecast", "volatility"))

    parts = ((pick.labels, averaged(rows)) for pick, rows in _explained(study) if "value" in rows)
    return stack_tables(parts, pick_columns(study) | keys | float_columns("forecast volatility"))


@cached
def feature_correlations(study: StoredStudy) -> pl.DataFrame:
    """The correlation of each pair of features.

    They stand in the order of an average-linkage clustering, on one minus the absolute correlation.
    """
    schema = text_columns("feature other") | float_columns("correlation")
    stored = CORRELATIONS.read(study, ALL_FEATURES) if analysis_settings(study).explain else []
    if not stored or len(stored[0]) < 2:
        return make_table([], schema)
    from scipy.cluster.hierarchy import leaves_list, linkage

    names, matrix = stored[0]["feature"].to_numpy(), stored[0]["correlations"].to_numpy()
    distances = (1 - np.abs(np.nan_to_num(matrix))).clip(0)[np.triu_indices(len(names), 1)]
    order = leaves_list(linkage(distances, "average", optimal_ordering=True))
    pairs = {
        "feature": np.repeat(names[order], len(order)).tolist(),
        "other": np.tile(names[order], len(order)).tolist(),
        "correlation": matrix[np.ix_(order, order)].ravel(),
    }
    return stack_tables([({}, pl.DataFrame(pairs))], schema)
