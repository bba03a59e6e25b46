"""The figures of the analyses: features, volatility, intervals and allocations."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from hyperlens_dashboards.catalogue.options import SCALE, VALIDATION, Option, Subject
from hyperlens_dashboards.catalogue.scope import (
    Costs,
    Forecasts,
    Scope,
)
from hyperlens_dashboards.catalogue.spec import Draw, FigureSpec, figure
from hyperlens_dashboards.figures import features, uncertainty, volatility, wealth
from hyperlens_dashboards.layout.parts import Charts, keyed

_EFFECTS_SHOWN = 4
_GROSS = Scope(Forecasts.PICK, Costs.BEFORE)
#: The title of each group of strategies, and a pattern of their names.
STRATEGY_GROUPS = {
    "optimised": ("With a risk-free asset", r"^(mean_|min_|equal_|averse_|risk_|cost_)"),
    "invested": ("Fully invested", r"^invested_"),
    "long_short": ("Long minus short", r"sort$"),
    "long_only": ("Long only", r"^(fci_fdr|highest|naive_fdr)_"),
}


def _of_a_pick(tables: list[str], *options: Option) -> Callable[..., Callable[[Draw], FigureSpec]]:
    """`figure`, for one pick of a model that has rows in any of these tables."""
    return partial(
        figure,
        options=[VALIDATION, *options],
        takes_design=True,
        models=lambda study: study.models_in(*tables),
    )


_of_features = _of_a_pick(["feature_importance", "subsets"])
_of_volatility = _of_a_pick(["risk_return"], SCALE)
_of_intervals = _of_a_pick(["intervals"])
_of_allocations = _of_a_pick(["allocations"], SCALE)


def _importance(subject: Subject, kind: str = "feature") -> pl.DataFrame:
    return subject.table("feature_importance").filter(kind=kind)


@_of_features("feature_importance")
def feature_importance(subject: Subject) -> Charts:
    """What the pick loses without each feature, and without each category of them."""
    for kind, loss in itertools.product(("feature", "category"), features.LOSSES):
        yield features.importance_bars(_importance(subject, kind), loss, subject.colour)


@_of_features("importance_by_period")
def importance_by_period(subject: Subject) -> Charts:
    """The same for each block of years."""
    return [features.importance_by_period(_importance(subject), loss) for loss in features.LOSSES]


@_of_features("rolling_importance")
def rolling_importance(subject: Subject) -> Charts:
    """The chief features' importance over the last twelve months."""
    yield features.rolling_importance(subject.table("monthly_importance"), _importance(subject))


def _chief_effects(subject: Subject) -> Iterator[tuple[str, pl.DataFrame, str]]:
    """Each output, the rows of `effects` for its chief features, and which features those are."""
    rows = subject.table("effects")
    drawable = _importance(subject).filter(
        pl.col("feature").is_in(rows["feature"].unique().to_list())
    )
    for output, loss in (("forecast", "r2_loss"), ("volatility", "likelihood_loss")):
        top = features.most_helpful(drawable, loss, _EFFECTS_SHOWN)
        name = features.LOSSES[loss][0]
        which = f"These features help the {name} most."
        if not (top[loss] > 0).any():
            which = f"No feature helps the {name}, so these are the ones that hurt it most."
        yield (
            output,
            top.select("feature").join(rows, "feature", maintain_order="left_right"),
            which,
        )


@_of_features("effects")
def effects(subject: Subject) -> Charts:
    """How the forecast moves with each chief feature."""
    for output, curves, which in _chief_effects(subject):
        chart = features.effect_curves(curves.filter(pl.col("given").is_null()), output, None)
        yield chart and replace(chart, caption=f"{which} {chart.caption}")


@_of_features("two_way_effects")
def two_way_effects(subject: Subject) -> Charts:
    """The same at several values of a second feature."""
    for output, curves, _ in _chief_effects(subject):
        pairs = curves.drop_nulls("given").group_by("feature", "given", maintain_order=True)
        yield from (features.effect_curves(rows, output, given) for (_, given), rows in pairs)


@_of_features("subsets")
def subsets(subject: Subject) -> Charts:
    """Which features VASA's submodels drew."""
    yield features.subset_frequencies(subject.table("subsets"))


@_of_volatility("calibration")
def calibration(subject: Subject) -> Charts:
    """Predicted and realised volatility, by decile."""
    yield volatility.calibration(subject.table("volatility_deciles"), subject.colour)


@_of_volatility("volatility_by_year")
def volatility_by_year(subject: Subject) -> Charts:
    """Realised volatility, by decile and year."""
    yield volatility.deciles_by_year(subject.table("volatility_deciles"))


@_of_volatility("risk_return")
def risk_return(subject: Subject) -> Charts:
    """The monthly correlation of the forecast with each measure of volatility."""
    yield volatility.risk_and_return(subject.table("risk_return"))


@_of_volatility("risk_return_slope")
def risk_return_slope(subject: Subject) -> Charts:
    """The monthly slope of the forecast on each measure of volatility."""
    yield volatility.slopes(subject.table("risk_return"))


@_of_volatility("double_sorts", scope=_GROSS)
def double_sorts(subject: Subject) -> Charts:
    """Single and double sorts over time."""
    label = pl.concat_str("sorting", "measure", separator=", ", ignore_nulls=True)
    monthly = subject.table("double_sort_returns").with_columns(sort=label)
    for (weighting,), rows in monthly.group_by("weighting", maintain_order=True):
        title = f"Single and double sorts over time, {weighting}-weighted"
        yield keyed(
            wealth.by_label(rows, "sort", "long_short", title, subject.scale), weighting=weighting
        )


@_of_intervals("intervals")
def intervals(subject: Subject) -> Charts:
    """The market's forecast and its interval."""
    yield uncertainty.bands(subject.table("intervals"), subject.colour)


@_of_intervals("standard_errors")
def standard_errors(subject: Subject) -> Charts:
    """The standard error beside the spread across the grid."""
    return uncertainty.two_uncertainties(subject.table("intervals"), subject.colour)


@_of_allocations("allocations", scope=_GROSS)
def allocations(subject: Subject) -> Charts:
    """Each group of strategies over time."""
    for group, (title, pattern) in STRATEGY_GROUPS.items():
        monthly = subject.table("allocation_returns").filter(
            pl.col("strategy").str.contains(pattern)
        )
        heading = f"{title}: returns over time"
        yield keyed(
            wealth.by_label(monthly, "strategy", "return", heading, subject.scale), group=group
        )


@_of_allocations("participation")
def participation(subject: Subject) -> Charts:
    """The uncertainty-averse weights against the mean-variance ones."""
    return uncertainty.participation(subject.table("participation"))
