"""Every pick under every portfolio rule: the specifications, and which choices move them."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.common.significance import CRITICAL_T
from hyperlens.evaluation.accuracy import diebold_mariano, newey_west_error
from hyperlens.evaluation.metrics import METRICS
from hyperlens.evaluation.monthly import selection_gain
from hyperlens.portfolios.performance import performance
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.spec.design import DESIGN_KEYS
from hyperlens.spec.rules import RULE_COLUMNS, RULE_KEYS, Rule
from hyperlens.store.aggregates import SeriesGroup
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.scores import OK, STATUSES
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.columns import PICK, STATUS, error_of
from hyperlens.tables.forecasts.failures import failed_models
from hyperlens.tables.forecasts.picks import Pick, all_picks, sortable_forecasts
from hyperlens.tables.forecasts.portfolio_series import labelled_portfolios
from hyperlens.tables.forecasts.rules import (
    portfolio_settings,
    rows_above,
    study_rules,
    trade_paths,
)
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, table
from hyperlens.tables.trading.portfolios import PERFORMANCE_BY_NAME

OUTCOMES = ("mean", "t", "sharpe", "net_sharpe", "turnover", "r2_from_selection")
_AMONG_TRADED = SeriesGroup("traded_firms", ("selection", "zero_mse"))
NET_T = Column("net_t", Unit.RATIO, "The Newey-West t of `net_mean`.")
_FIGURES = (
    *(PERFORMANCE_BY_NAME[name] for name in ("mean", "t", "sharpe", "net_sharpe", "turnover")),
    Column(
        "r2_from_selection",
        Unit.R2,
        "The R² from selection, among the firms that `trade_above` leaves.",
    ),
    PERFORMANCE_BY_NAME["net_mean"],
    NET_T,
    *(error_of(PERFORMANCE_BY_NAME[name]) for name in ("mean", "sharpe", "net_sharpe")),
    error_of(METRICS["r2_from_selection"]),
)


@table(
    "specifications",
    row_per="pick and portfolio rule",
    columns=(
        *PICK,
        *RULE_COLUMNS,
        STATUS,
        *_FIGURES,
        Column(
            "tracking_error",
            Unit.RETURN,
            "For `long_only`: the standard deviation of its return above all traded firms.",
        ),
        Column(
            "information_ratio",
            Unit.RATIO,
            "For `long_only`: `mean` over `tracking_error`, which is the same as `sharpe`.",
        ),
    ),
    needs=Needs.SERIES,
    logged=True,
)
def specifications(study: ScoredStudy) -> Iterable[Row]:
    """How the portfolio did, for each pick, design and portfolio rule."""
    return _rows(study)


def _picks(study: ScoredStudy) -> list[Pick]:
    return [
        pick
        for pick in all_picks(study)
        if pick.model.record.family != REFERENCE_FAMILY and pick.name not in failed_models(study)
    ]


@cached
def rule_portfolios(study: ScoredStudy) -> dict[tuple[int, ...], list[Portfolio]]:
    """The portfolio of each of the study's rules, by the `fits` of the picks that have one."""
    labels = {pick.fits: pick.labels for pick in _picks(study) if pick.path.status[0] == OK}

    def trade(stored: StoredStudy) -> Iterable[tuple[Row, list[Portfolio]]]:
        by_path = trade_paths(stored, np.array(list(labels)), study_rules(stored))
        return zip(labels.values(), by_path, strict=True)

    traded = labelled_portfolios(study, "rule_portfolios", trade)
    return dict(zip(labels, (portfolios for _, portfolios in traded), strict=True))


def _rows(study: ScoredStudy) -> Iterator[Row]:
    rules, picks = study_rules(study), _picks(study)
    outcomes = {
        fits: list(map(_outcomes, by_rule, rules))
        for fits, by_rule in rule_portfolios(study).items()
    }
    for pick in picks:
        of_pick, traded = _of_pick(pick), outcomes.get(pick.fits, [{}] * len(rules))
        for rule, row in zip(rules, traded, strict=True):
            among_traded = {}
            if rule.trade_above and pick.fits in outcomes:
                among_traded = _selection_above(study, pick, rule.trade_above)
            yield of_pick | among_traded | vars(rule) | row


def _of_pick(pick: Pick) -> Row:
    row = pick.labels | {"status": STATUSES[pick.path.status[0]]}
    if pick.path.status[0] != OK:
        return row
    return row | _selection_columns(pick.path.selection[0], pick.path.calendar.benchmark.mse)


def _selection_columns(gain: FloatArray, zero_mse: FloatArray) -> Row:
    with np.errstate(all="ignore"):
        r2, error = np.array([gain.mean(), newey_west_error(gain)]) / zero_mse.mean()
    return {"r2_from_selection": r2, "r2_from_selection_se": error}


@cached
def _selection_above(study: ScoredStudy, pick: Pick, percentile: int) -> Row:
    """The R² from selection among the firms that a rule with this `trade_above` trades."""

    def by_month(stored: StoredStudy) -> FloatArray:
        forecast, returns = sortable_forecasts(stored, pick), stored.column("return")
        series = np.full((2, len(stored.calendar.months)), np.nan)
        for month, rows in enumerate(rows_above(stored, percentile)):
            if len(rows):
                gain = selection_gain(forecast[None, rows], returns[rows])[0][0]
                series[:, month] = gain, np.mean(returns[rows] ** 2)
        return series

    series = _AMONG_TRADED.get(study, pick.labels | {"trade_above": percentile}, by_month)
    has_firms = ~np.isnan(series[1])
    return _selection_columns(*(series[:, has_firms] if has_firms.any() else series))


def _outcomes(portfolio: Portfolio, rule: Rule) -> Row:
    if not (figures := performance(portfolio)):
        return {}
    held = ~np.isnan(portfolio.returns)
    figures["mean_se"] = 12 * float(newey_west_error(portfolio.returns[held]))
    figures["net_t"] = float(diebold_mariano(portfolio.net[held]))
    row = {column.name: figures[column.name] for column in _FIGURES if column.name in figures}
    if rule.side == "long_only":
        row |= {"tracking_error": figures["sd"], "information_ratio": figures["sharpe"]}
    return row


def is_swept(study: ScoredStudy) -> bool:
    """Whether the study file asks for designs or rules, and so for a word on how they differ."""
    return len(study.designs) > 1 or portfolio_settings(study).rules is not None


def holding_shares(study: ScoredStudy, model: str | None) -> Row:
    """The share of a model's specifications, or of all, with a significant long-short return."""
    rows = specifications(study) if model is None else specifications(study).filter(model=model)
    shares: Row = {"specifications": len(rows)}
    for name, t in (("holds_share", "t"), ("net_holds_share", "net_t")):
        if len(rows) and (rows[t].count() or not rows["t"].count()):  # Else it is unknown.
            shares[name] = (rows[t] > CRITICAL_T).sum() / len(rows)
    return shares


@cached
def choice_levels(study: ScoredStudy) -> dict[str, list[Any]]:
    """The values of each choice that names a specification, in the order of the table's rows."""
    table = specifications(study)
    choices = ("model", *study.designs[0].labels, "validation_months", *RULE_KEYS)
    return {choice: table[choice].unique(maintain_order=True).to_list() for choice in choices}


def outcome_cube(study: ScoredStudy, outcome: str) -> FloatArray:
    """An outcome with an axis for each of `choice_levels`; NaN where a pick has no result.

    A forecast that is the same for all firms earns nothing, so its t and Sharpe ratios count as 0.
    """
    values = pl.when(pl.col("mean").is_not_null()).then(pl.col(outcome).fill_null(0))
    shape = [len(levels) for levels in choice_levels(study).values()]
    return specifications(study).select(values).to_series().to_numpy().reshape(shape)


@table(
    "forks",
    row_per="choice that varies, and outcome",
    columns=(
        Column(
            "choice",
            Unit.TEXT,
            "The model, the validation length, or a key of the design or of the rule.",
        ),
        Column("kind", Unit.TEXT, "`model`, `design` or `rule`."),
        Column("outcome", Unit.TEXT, "A column of `specifications`."),
        Column(
            "importance",
            Unit.NUMBER,
            "The outcome's mean absolute change when this choice alone changes.",
        ),
        Column(
            "non_standard_error",
            Unit.NUMBER,
            "The outcome's interquartile range across all specifications.",
        ),
        Column("standard_error", Unit.NUMBER, "The outcome's mean standard error."),
        Column(
            "ratio",
            Unit.NUMBER,
            "Its standard deviation across all specifications, over that standard error.",
        ),
        Column("highest", Unit.TEXT, "The choice's value with the highest mean outcome."),
        Column("lowest", Unit.TEXT, "The choice's value with the lowest mean outcome."),
    ),
)
def forks(study: ScoredStudy) -> Iterable[Row]:
    """How far each choice alone moves each outcome, beside the outcome's two kinds of error."""
    return [row for outcome in OUTCOMES for row in forks_of(study, outcome)]


def forks_of(study: ScoredStudy, outcome: str, model: str | None = None) -> list[Row]:
    """An outcome's rows of `forks`: among all specifications, or among those of one model."""
    cube, table = outcome_cube(study, outcome), specifications(study)
    choices = choice_levels(study)
    if model is not None:
        cube, table = cube[[choices["model"].index(model)]], table.filter(model=model)
        choices = choices | {"model": [model]}
    if len(known := cube[~np.isnan(cube)]) < 2:
        return []
    shared: Row = {"outcome": outcome, "non_standard_error": np.ptp(np.percentile(known, [25, 75]))}
    error = table[f"{outcome}_se"].mean() if f"{outcome}_se" in table else float(outcome == "t")
    if isinstance(error, float) and error:
        shared |= {"standard_error": error, "ratio": known.std(ddof=1) / error}
    rows = []
    for axis, (choice, levels) in enumerate(choices.items()):
        by_level = np.moveaxis(cube, axis, 0).reshape(len(levels), -1)
        changes = np.abs([a - b for a, b in itertools.combinations(by_level, 2)])
        if np.isnan(changes).all():  # It has one value, or no two that can be compared.
            continue
        kind = "design" if choice in DESIGN_KEYS else "rule" if choice in RULE_KEYS else "model"
        row: Row = shared | {"choice": choice, "kind": kind, "importance": np.nanmean(changes)}
        means = np.ma.masked_invalid(by_level).mean(axis=1)
        if row["importance"] > 0:
            row |= {"highest": str(levels[means.argmax()]), "lowest": str(levels[means.argmin()])}
        rows.append(row)
    return sorted(rows, key=lambda row: -row["importance"])
