"""The figures of what matters: hyperparameters, searches, and the forks of the design."""

import itertools
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from hyperlens.results import Rule
from hyperlens_dashboards.catalogue.options import GRID_VALIDATION, METRIC, OUTCOME, Subject
from hyperlens_dashboards.catalogue.scope import (
    GRID,
    Costs,
    Forecasts,
    Scope,
)
from hyperlens_dashboards.catalogue.skill import all_models
from hyperlens_dashboards.catalogue.spec import figure
from hyperlens_dashboards.figures import interactions, searches, sensitivity, specifications
from hyperlens_dashboards.figures.panels import side_by_side_panels
from hyperlens_dashboards.figures.style import METRICS
from hyperlens_dashboards.layout.parts import Chart, Charts

_MOST_PAIR_MAPS = 3


def specifications_scope(subject: Subject) -> Scope:
    """The scope of the specifications of the subject's outcome."""
    costs = {"r2_from_selection": None, "net_sharpe": Costs.AFTER}
    return Scope(Forecasts.SPECIFICATIONS, costs.get(subject.outcome, Costs.BEFORE))


_of_a_grid = partial(
    figure,
    scope=lambda subject, _: GRID.of_metric(subject.metric),
    options=[METRIC, GRID_VALIDATION],
    takes_years=True,
    models=lambda study: study.varied_grids,
)
_of_a_search = partial(
    figure,
    scope=Scope(Forecasts.TRIALS),
    takes_design=True,
    models=lambda study: study.searched_models,
)
_of_specifications = partial(
    figure,
    scope=lambda subject, _: specifications_scope(subject),
    options=[OUTCOME],
    models=lambda study: ["", *study.models_in("specifications")],  # The first pools them all.
    applies=lambda study: study.has_forks,
)


def _is_one_length(subject: Subject) -> bool:
    """Whether it is one of a grid's several validation lengths, which has only box plots."""
    return (
        bool(subject.validation)
        and "validation_months" in subject.study.grids[subject.model].levels
    )


def _grid_rows(subject: Subject) -> pl.DataFrame:
    """The model's rows of `configs`, with the metric over the chosen years."""
    values = subject.study.grids[subject.model].values(subject.metric, subject.span)
    rows = subject.study.configs[subject.model].with_columns(pl.Series(subject.metric, values))
    return rows.filter(validation_months=subject.validation) if _is_one_length(subject) else rows


def _boxes(subject: Subject, fixed: str | None = None) -> list[Chart]:
    study = subject.study
    if (
        subject.model not in study.grids
        or sensitivity.drawable(rows := _grid_rows(subject)).is_empty()
    ):
        return []
    levels, note = list(study.grids[subject.model].levels), ""
    if _is_one_length(subject):
        levels = [level for level in levels if level != "validation_months"] or levels
        note = f" Stopped on {subject.validation} months."
    metric, of_mean = METRICS[subject.metric], study.of_mean(subject.metric, subject.span)
    charts = (
        sensitivity.boxes_by_value(rows, level, subject.colour, metric, of_mean, fixed)
        for level in levels
    )
    return [replace(chart, caption=chart.caption + note) for chart in charts]


def _boxes_in_one(subject: Subject, charts: list[Chart]) -> Chart | None:
    """A panel for each hyperparameter. A model that varies none shows its dot or its picks."""
    study, name = subject.study, subject.model
    if len(charts) > 1:
        panels = _boxes(subject, fixed="one")
        title = f"{METRICS[subject.metric].heading} by hyperparameter"
        return Chart(
            title, side_by_side_panels([each.figure for each in panels]), panels[0].caption
        )
    if name in study.varied_grids:
        return None
    picks, metric = study.of_design("validated", model=name), subject.metric
    chart = sensitivity.side_by_side(
        {name: study.configs[name]},
        picks,
        study.colours,
        METRICS[metric],
        None,
        study.of_mean(metric),
    )
    scope = Scope(Forecasts.GRID_AND_PICKS).of_metric(metric).describe(replace(subject, years=None))
    return chart and replace(chart, title="The grid, and what validation picked", scope=scope)


@_of_a_grid(
    "boxes",
    models=lambda study: list(dict.fromkeys([*study.varied_grids, *study.models])),
    stand_in=lambda study, model: all_models if model is None and study.lengths else None,
    merge=_boxes_in_one,
)
def boxes(subject: Subject) -> Charts:
    """A grid's box plots by each of its hyperparameters."""
    return _boxes(subject)


def _grid_shares(subject: Subject) -> list[dict[str, Any]] | None:
    """The grid's rows of `importance`. None if it has no results."""
    study, rows = subject.study, _grid_rows(subject)
    if _is_one_length(subject) or sensitivity.drawable(rows).is_empty():
        return None
    return study.details.importance(subject.model, subject.metric, subject.months)


@_of_a_grid("pair_map")
def pair_maps(subject: Subject) -> Charts:
    """Heat maps of the pairs of hyperparameters that matter most."""
    if (shares := _grid_shares(subject)) is None:
        return
    grid, metric = subject.study.grids[subject.model], subject.metric
    if not shares and not grid.is_full:  # So few are known that a map would be mostly blank.
        return
    values, of_mean = grid.values(metric, subject.span), subject.study.of_mean(metric, subject.span)
    weight = {row["hyperparameter"]: np.nan_to_num(row["rank_share"]) for row in shares}
    weights = [weight.get(level, 0) for level in grid.levels]
    pairs = sorted(
        itertools.combinations(range(len(weights)), 2), key=lambda p: -weights[p[0]] - weights[p[1]]
    )
    for pair in pairs[:_MOST_PAIR_MAPS]:
        yield interactions.pair_map(grid, values, pair, METRICS[metric], of_mean)


@_of_a_grid(
    "importance",
    takes_design=True,
    models=lambda study: [*study.varied_grids, *study.searched_models],
)
def importance(subject: Subject) -> Charts:
    """Each hyperparameter's share of the variance in a grid, or its importance in a search."""
    if subject.model not in subject.study.grids:
        searched = subject.study.table("importance", model=subject.model).to_dicts()
        chart = interactions.importance(searched, subject.colour, METRICS["r2_oos"])
        scope = Scope(Forecasts.TRIED).describe(replace(subject, years=None))
        yield chart and replace(chart, scope=scope)
    elif (shares := _grid_shares(subject)) is not None:
        yield interactions.importance(shares, subject.colour, METRICS[subject.metric])


@_of_a_grid("sparsity")
def sparsity(subject: Subject) -> Charts:
    """The share of coefficients that are not zero, by penalty."""
    rows = subject.study.configs[subject.model]
    if "alpha" in subject.study.grids[subject.model].levels and (rows["nonzero_share"] < 1).any():
        scope = GRID.describe(replace(subject, years=None))
        yield replace(sensitivity.sparsity(rows, subject.colour), scope=scope)


@_of_a_grid(
    "depth",
    models=lambda study: [n for n in study.varied_grids if study.models[n].family == "network"],
)
def depth(subject: Subject) -> Charts:
    """The grids of all network models together, by their number of hidden layers."""
    study, metric, nets = subject.study, subject.metric, []
    for name, grid in study.grids.items():
        if study.models[name].family == "network":
            layers = study.configs[name]["layers"].cast(pl.String)  # A number, or a list of widths.
            count = layers.cast(pl.Int64, strict=False).fill_null(layers.str.count_matches(",") + 1)
            rows = study.configs[name]["row", "label", "status", "constant", "validation_months"]
            nets.append(
                rows.with_columns(pl.Series(metric, grid.values(metric, subject.span)), depth=count)
            )
    if nets:
        of_mean = study.of_mean(metric, subject.span)
        chart = sensitivity.by_depth(pl.concat(nets), METRICS[metric], of_mean)
        scope = GRID.of_metric(metric).describe(replace(subject, model="Every network"))
        yield chart and replace(chart, scope=scope)


@_of_a_search("trials")
def trials(subject: Subject) -> Charts:
    """Where a search looked, over its prior."""
    study, name = subject.study, subject.model
    if len(rows := study.of_design("trials", model=name)):
        search, draws = study.details.manifest.searches[name], study.details.prior_draws(name)
        yield searches.trial_map(search, rows, study.selected(name), draws, subject.colour)


@_of_a_search("convergence")
def convergence(subject: Subject) -> Charts:
    """How the best loss so far fell with each trial."""
    if len(rows := subject.study.of_design("trials", model=subject.model)):
        yield searches.convergence(rows, subject.colour, subject.study.design.select_by)


def _idle_keys(outcome: str) -> list[str]:
    """The keys of a rule that cannot move this outcome."""
    if outcome != "r2_from_selection":
        return []
    return [key.name for key in fields(Rule) if key.name != "trade_above"]


def specification_rows(subject: Subject) -> pl.DataFrame:
    """The specifications of the model, or of all. Those that must have one outcome count once."""
    rows = subject.study.table("specifications")
    rows = rows.filter(model=subject.model) if subject.model else rows
    if idle := _idle_keys(subject.outcome):
        choices = ["model", "validation_months", *subject.study.design.labels, "trade_above"]
        rows = rows.unique(choices, keep="first", maintain_order=True).drop(idle, strict=False)
    return rows


def fork_rows(subject: Subject) -> pl.DataFrame:
    """The choices that can move the outcome, with the one that moves it most first."""
    rows = subject.study.details.forks(subject.outcome, subject.model or None)
    return rows.filter(~pl.col("choice").is_in(_idle_keys(subject.outcome)))


@_of_specifications("specification_curve")
def specification_curve(subject: Subject) -> Charts:
    """Every specification's outcome in rising order, above the choices that gave it."""
    outcome = specifications.OUTCOMES[subject.outcome]
    yield specifications.specification_curve(
        specification_rows(subject), fork_rows(subject), outcome
    )


@_of_specifications("forks")
def forks(subject: Subject) -> Charts:
    """How far each choice alone moves the outcome."""
    yield specifications.fork_bars(fork_rows(subject), specifications.OUTCOMES[subject.outcome])
