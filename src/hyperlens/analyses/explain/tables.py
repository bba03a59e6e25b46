"""What the validated models do with their features."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.analyses.explain.outputs import ALL_FEATURES, CORRELATIONS, LOSSES_AND_EFFECTS
from hyperlens.analyses.requests import analysis_settings, picks_of
from hyperlens.common.columns import Column, Unit
from hyperlens.store.study import StoredStudy
from hyperlens.tables.columns import MONTH, PICK
from hyperlens.tables.forecasts.picks import Pick
from hyperlens.tables.spec import Needs, Part, table

_ROLLING_MONTHS = 12
_FEATURE = Column("feature", Unit.TEXT, "The feature.")
_LOSSES = (
    Column("r2_loss", Unit.R2, "The R² that is lost when the feature is set to its median."),
    Column("rank_ic_loss", Unit.STATISTIC, "The rank correlation that is lost."),
    Column(
        "likelihood_loss",
        Unit.STATISTIC,
        "The log likelihood that is lost, for a model that forecasts volatility.",
    ),
)


def _explained(study: StoredStudy) -> Iterator[tuple[Pick, pl.DataFrame]]:
    for pick in picks_of(study, "explain"):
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
        .agg(
            (pl.col([c.name for c in _LOSSES]) * pl.col("feature").is_in(members)).sum()
            / len(members)
        )
        .with_columns(feature=pl.lit(name), kind=pl.lit("category"))
        for name, members in settings.categories.items()
    ]
    return pl.concat([features.with_columns(kind=pl.lit("feature")), *categories], how="diagonal")


@table(
    "feature_importance",
    row_per="pick, period, and feature or category",
    columns=(
        *PICK,
        Column("period", Unit.TEXT, "`all`, or a block of years."),
        Column("kind", Unit.TEXT, "`feature`, or `category` for the mean of several."),
        _FEATURE,
        *_LOSSES,
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def feature_importance(study: StoredStudy) -> Iterable[Part]:
    """What each pick loses when a feature is set to its median."""
    return ((pick.labels, _importance(study, rows)) for pick, rows in _explained(study))


@table(
    "monthly_importance",
    row_per="pick, month and feature",
    columns=(
        *PICK,
        MONTH,
        _FEATURE,
        Column(
            "rank_ic_loss",
            Unit.STATISTIC,
            "The rank correlation that is lost when the feature is set to its median.",
        ),
        Column("rank_ic_loss_12m", Unit.STATISTIC, "Its mean over the last twelve months."),
    ),
    needs=Needs.FORECASTS,
)
def monthly_importance(study: StoredStudy) -> Iterable[Part]:
    """Each feature's loss in rank correlation by month, and its mean over the last twelve."""

    def rolling(losses: pl.DataFrame) -> pl.DataFrame:
        monthly = losses.drop_nulls("month").rename({"rank_ic": "rank_ic_loss"})
        mean = pl.col("rank_ic_loss").rolling_mean(_ROLLING_MONTHS).over("feature")
        return monthly.with_columns(rank_ic_loss_12m=mean)

    return ((pick.labels, rolling(rows)) for pick, rows in _explained(study))


@table(
    "effects",
    row_per="pick, feature and value",
    columns=(
        *PICK,
        _FEATURE,
        Column("value", Unit.NUMBER, "The value that it is set to."),
        Column("given", Unit.TEXT, "For a two-way effect, the second feature."),
        Column("given_value", Unit.NUMBER, "The value that the second one is set to."),
        Column("forecast", Unit.NUMBER, "The forecast there."),
        Column(
            "volatility", Unit.NUMBER, "The forecast of volatility there, if the model has one."
        ),
    ),
    needs=Needs.FORECASTS,
)
def effects(study: StoredStudy) -> Iterable[Part]:
    """How each pick's forecast moves with a feature, averaged over refits.

    Marginal effects have no `given`.
    """
    keys = ("feature", "value", "given", "given_value")

    def averaged(rows: pl.DataFrame) -> pl.DataFrame:
        curves = rows.filter(pl.col("month").is_null()).group_by(*keys, maintain_order=True)
        return curves.agg(pl.mean("forecast", "volatility"))

    return ((pick.labels, averaged(rows)) for pick, rows in _explained(study) if "value" in rows)


@table(
    "feature_correlations",
    row_per="ordered pair of features",
    columns=(
        _FEATURE,
        Column("other", Unit.TEXT, "The other feature."),
        Column("correlation", Unit.RATIO, "Their correlation across firms, as a mean over months."),
    ),
    needs=Needs.FORECASTS,
)
def feature_correlations(study: StoredStudy) -> Iterable[Part]:
    """The correlation of each pair of features.

    They stand in the order of an average-linkage clustering, on one minus the absolute correlation.
    """
    stored = CORRELATIONS.read(study, ALL_FEATURES) if analysis_settings(study).explain else []
    if not stored or len(stored[0]) < 2:
        return []
    from scipy.cluster.hierarchy import leaves_list, linkage

    names, matrix = stored[0]["feature"].to_numpy(), stored[0]["correlations"].to_numpy()
    distances = (1 - np.abs(np.nan_to_num(matrix))).clip(0)[np.triu_indices(len(names), 1)]
    order = leaves_list(linkage(distances, "average", optimal_ordering=True))
    pairs = {
        "feature": np.repeat(names[order], len(order)).tolist(),
        "other": np.tile(names[order], len(order)).tolist(),
        "correlation": matrix[np.ix_(order, order)].ravel(),
    }
    return [({}, pl.DataFrame(pairs))]
