"""The answer in one table: is there skill, what matters most, and what would one have got."""

import itertools
from collections.abc import Iterable

import numpy as np

from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import newey_west_error, sharpe_error
from hyperlens.evaluation.metrics import METRICS
from hyperlens.evaluation.parts import R2_PARTS
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.columns import DESIGN, MODEL_OR_ALL, VALIDATION_MONTHS, error_of
from hyperlens.tables.forecasts.paths import ScoredPaths
from hyperlens.tables.forecasts.picks import Pick, usual_length
from hyperlens.tables.forecasts.resampling import resamples
from hyperlens.tables.forecasts.shown import shown_forecast
from hyperlens.tables.frames import Row
from hyperlens.tables.sensitivity.grid import grids
from hyperlens.tables.sensitivity.importance import importance, leading_share
from hyperlens.tables.skill.answer import answer
from hyperlens.tables.skill.candidates import present_candidates
from hyperlens.tables.skill.haircuts import search_columns
from hyperlens.tables.skill.hurdles import hurdles_of
from hyperlens.tables.skill.snooping import ALL, TESTED_COLUMNS, strongest_of
from hyperlens.tables.skill.tests import skill_columns
from hyperlens.tables.skill.warnings import warnings
from hyperlens.tables.spec import table
from hyperlens.tables.trading.portfolios import portfolios
from hyperlens.tables.trading.specifications import holding_shares

_WITH_ERRORS = ("r2_oos", *R2_PARTS, "sharpe", "net_sharpe", "value_sharpe", "net_value_sharpe")
_RELIABLE_LEAD, _DRAWS_FOR_THE_LEAD = 0.9, 200
_OF_INFORMATION = ("information", "information_t", "calibration")


def _of_pick(metric: str) -> Column:
    """A pick is sorted into the study's own quantiles, which need not be deciles."""
    column = METRICS[metric]
    return Column(metric, column.unit, column.description.replace("decile", "quantile"))


@table(
    "scorecard",
    row_per="model, and a last one for all of them",
    columns=(
        MODEL_OR_ALL,
        Column("skill", Unit.TEXT, "`yes`, `no`, `unclear`, or `failed`."),
        Column(
            "skill_p",
            Unit.P_VALUE,
            "The p-value of information beyond the market, allowing for all that was tried.",
        ),
        Column(
            "ranking_p",
            Unit.P_VALUE,
            "The p-value of the rank correlation, allowing for all that was tried.",
        ),
        Column(
            "long_short_p",
            Unit.P_VALUE,
            "The p-value of the top decile minus the bottom, allowing for all that was tried.",
        ),
        Column("tried", Unit.COUNT, "How many forecasts were ever scored on these test rows."),
        *TESTED_COLUMNS,
        Column(
            "validated_model",
            Unit.TEXT,
            "The model whose pick gives the R², Sharpe ratios and information. For `all`, it is "
            "the one with the strongest pick.",
        ),
        VALIDATION_MONTHS,
        *DESIGN,
        *(column for name in _WITH_ERRORS for column in (_of_pick(name), error_of(METRICS[name]))),
        Column(
            "matters_most",
            Unit.TEXT,
            "The hyperparameter or pair that moves selection most in 90% of resamples.",
        ),
        Column("matters_share", Unit.SHARE, "Its share of the variance."),
        Column("warnings", Unit.TEXT, "Its rows of the table `warnings`, a line each."),
        Column("reason", Unit.TEXT, "Why `skill` is what it is."),
        Column("answer", Unit.TEXT, "The row in words."),
        Column("specifications", Unit.COUNT, "How many rows it has in the table `specifications`."),
        Column(
            "holds_share",
            Unit.SHARE,
            "The share of specifications whose long-short return has a t above 1.96.",
        ),
        Column(
            "net_holds_share",
            Unit.SHARE,
            "The share of specifications with a t above 1.96 after costs.",
        ),
        Column(
            "selection_p",
            Unit.P_VALUE,
            "The p-value of the gain from selection, allowing for all that was tried. It asks "
            "whether a forecast can be used as an expected return, at its own scale.",
        ),
        Column(
            "pick_p",
            Unit.P_VALUE,
            "The test of `skill_p` on the pick alone. For `all`, it allows for every model's pick.",
        ),
        Column("stops_at", Unit.TEXT, "The first of its `hurdles` that it does not pass."),
        *(METRICS[name] for name in _OF_INFORMATION),
        Column(
            "sharpe_bound",
            Unit.RATIO,
            "With 95% confidence, no forecast that was tried has a higher true Sharpe ratio.",
        ),
        Column(
            "detectable_sharpe",
            Unit.RATIO,
            "The true Sharpe ratio that this search would find four times in five.",
        ),
        Column(
            "months_needed",
            Unit.COUNT,
            "The test months in all at which that falls to the de-biased best Sharpe ratio.",
        ),
        Column(
            "deflated_sharpe",
            Unit.RATIO,
            "The probability that the best forecast's true Sharpe ratio is above what luck gives.",
        ),
    ),
    logged=True,
)
def scorecard(study: ScoredStudy) -> Iterable[Row]:
    """The answer: whether there is skill, what matters most, and what validation delivered."""
    return [_row(study, model) for model in (*study.models, None)]


def _row(study: ScoredStudy, model: str | None) -> Row:
    row = {"model": model or ALL} | skill_columns(study, model) | search_columns(study, model)
    by_hurdle = {each["hurdle"]: each for each in hurdles_of(study, model).to_dicts()}
    delivered = by_hurdle.get("delivered", {})
    missed = (name for name, each in by_hurdle.items() if each["passed"] is False)
    row |= {"pick_p": delivered.get("p"), "stops_at": next(missed, None)}
    shown = model or delivered.get("of_model") or _leading_model(study, row.get("tested_model"))
    row |= _delivered(study, shown) | _matters_most(study, shown)
    texts = warnings(study).filter(model=row["model"])["warning"]
    row |= {"warnings": "\n".join(texts) or None} | holding_shares(study, model)
    return row | {"answer": answer(study, row, model)}


def _leading_model(study: ScoredStudy, tested: str | None) -> str:
    """The model that stands for a study whose picks cannot be tested. It is not the mean."""
    if tested is not None and tested in study.models:
        return tested
    present = [c for c in present_candidates(study) if c.family != REFERENCE_FAMILY]
    leader = strongest_of(study, present, "information") or next(iter(present), None)
    return str(leader.model) if leader else next(iter(study.models))


def _delivered(study: ScoredStudy, model: str) -> Row:
    """The figures of the forecast that stands for the model."""
    row: Row = {"validated_model": model, "validation_months": usual_length(study)}
    row |= study.designs[0].labels
    if (shown := shown_forecast(study, model)) is None:
        return row
    path = shown.path
    row |= _r2_with_errors(study, path) | {name: path.metrics[name][0] for name in _OF_INFORMATION}
    if shown.pick is not None:
        return row | _sharpe_ratios(study, shown.pick)
    return row | {"sharpe": path.metrics["sharpe"][0], "sharpe_se": sharpe_error(path.spread[0])}


def _r2_with_errors(study: ScoredStudy, path: ScoredPaths) -> Row:
    gain, zero_mse = path.gain[0], study.calendar.benchmark.mse.mean()
    series = {"r2_oos": gain} | {name: part[0] for name, part in path.parts.items()}
    with np.errstate(all="ignore"):
        errors = {f"{name}_se": newey_west_error(s) / zero_mse for name, s in series.items()}
    return {name: path.metrics[name][0] for name in series} | errors


def _sharpe_ratios(study: ScoredStudy, pick: Pick) -> Row:
    row = {}
    for spread in portfolios(study).filter(portfolio="H-L", **pick.labels).iter_rows(named=True):
        name = "sharpe" if spread["weighting"] == "equal" else "value_sharpe"
        for net, error in itertools.product(("", "net_"), ("", "_se")):
            row[f"{net}{name}{error}"] = spread[f"{net}sharpe{error}"]
    return row


@cached
def _matters_most(study: ScoredStudy, model: str) -> Row:
    """What reliably moves selection most across a grid, or the validation loss in a search."""
    shares = importance(study, metric="r2_from_selection").filter(model=model)
    column = "rank_share" if shares["rank_share"].count() else "share"
    top = shares.drop_nulls(column).sort(column, descending=True, maintain_order=True).head(1)
    if top.is_empty():
        return {}
    name, grid = top["hyperparameter"][0], grids(study).get(model)
    if grid is not None and len(grid.levels) > 1:
        weights = resamples(study)[:_DRAWS_FOR_THE_LEAD]
        if leading_share(grid, name, weights) < _RELIABLE_LEAD:
            return {}
    return {"matters_most": name, "matters_share": top[column][0]}
