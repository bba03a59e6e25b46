"""The page "Sensitivity": how a model's results move with each hyperparameter."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.links import runs_page
from hyperlens.common.text import as_range, format_value, shorten_value
from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import sensitivity as figures
from hyperlens_dashboards.catalogue.options import GRID_VALIDATION, METRIC, Subject
from hyperlens_dashboards.catalogue.scope import (
    BOTH_DECILES,
    GRID,
    Costs,
    Forecasts,
    Scope,
    scoped,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures import over_time
from hyperlens_dashboards.figures.style import METRICS
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Fold, Part, Table, table_of
from hyperlens_dashboards.pages.choosing import choose, choose_model, choose_years
from hyperlens_dashboards.pages.descriptions import describe_model
from hyperlens_dashboards.pages.overview import summary_table
from hyperlens_dashboards.pages.protocol import Page, Question, Section

_LOCAL_MLFLOW = "http://127.0.0.1:5000"
_OF_A_CLICKED_DOT = ("r2_oos", "r2_from_selection", "information", "rank_ic", "sharpe")


def _grid_charts(subject: Subject) -> list[Part]:
    """Box plots, the heat maps of the pairs that matter most, and the importance."""
    return [*figures.boxes(subject), *figures.pair_maps(subject), *figures.importance(subject)]


def corner_parts(subject: Subject) -> list[Part]:
    """The table of a grid's safe and lost corners, if it has any."""
    study, name, metric = subject.study, subject.model, subject.metric
    regions = study.details.regions(name, metric, subject.months)
    bar = "zero" if study.of_mean(metric) is None else "both zero and the mean return's"
    caption = (
        f"Safe: the {METRICS[metric].name} is above {bar} whatever the rest. Lost: it never is."
    )
    if study.table("scorecard", model=name)["skill"][0] != "yes":
        caption += " This model shows no clear skill, so a safe corner may be luck."
    if not study.grids[name].is_full:
        caption += (
            " Only a part of the grid was tried. The last column is the share of each corner's "
            "configurations for which this holds, with 90% confidence."
        )
    table = _regions_table(regions, study.grids[name].levels, caption)
    return scoped(subject, GRID.of_metric(metric), replace(table, metric=metric))


def _regions_table(
    regions: Iterable[dict[str, Any]], levels: dict[str, list[Any]], caption: str
) -> Table:
    """A grid's corners, with a row for each kind and its values listed together."""
    grouped: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for row in regions:
        given = (
            ""
            if row.get("second_value") is None
            else f"{row['hyperparameter']} {shorten_value(row['value'])}, and "
        )
        prefix = "second_" if given else ""
        later = {None: "", True: "held", False: "did not hold"}[row["held"]]
        key = (row["period"], row["kind"], given, row[f"{prefix}hyperparameter"], later)
        grouped.setdefault(key, []).append(row | {"free_value": row[f"{prefix}value"]})
    header, rows = ["kind", "corner", "found on", "in the second half"], []
    for (period, kind, given, name, later), corners in grouped.items():
        values = [corner["free_value"] for corner in corners]
        span = as_range(values, list(map(format_value, levels[name]))) or ", ".join(
            map(shorten_value, values)
        )
        rows.append([kind, f"{given}{name} {span}", period, later])
        if "least_share" in corners[0]:
            rows[-1].append(f"at least {min(corner['least_share'] for corner in corners):.0%}")
    if rows and len(rows[0]) > len(header):
        header.append("in the whole grid")
    return Table("Safe and lost corners", header, rows, caption, len(header))


def _clicked(view: View, subject: Subject) -> list[Part]:
    """The scores and CSSED of the configuration whose dot was clicked, and a link to its run."""
    study, name = subject.study, subject.model
    asked, rows, grid = view.asked("row") or "", study.configs[name], study.grids[name]
    if not asked.isdecimal() or int(asked) >= len(rows):
        return []
    row, mlflow = rows[int(asked)], study.details.mlflow
    config = row["config"][0]
    design = study.details.departures(row.row(0, named=True))
    for *identity, run in mlflow.get("runs", ()):
        if identity == [name, config, row["validation_months"][0], *design]:
            label = "MLflow" if mlflow["server"] else "MLflow (start it with: hyperlens mlflow DIR)"
            address = runs_page(mlflow["server"] or _LOCAL_MLFLOW, mlflow["experiment"], run)
            view.link_rows[label] = {f"The run of {config}": address}
    curves = {config: (grid.gain[int(asked)].cumsum(), grid.selection[int(asked)].cumsum())}
    charts = over_time.compared_cssed(
        "Its {}", study.details.calendar, curves, subject.colour, subject.span
    )
    scope = Scope(Forecasts.CONFIGURATION)
    of_scores = scope.of_metric("sharpe")
    if subject.metric.endswith("_sharpe"):
        of_scores = Scope(Forecasts.CONFIGURATION, Costs.BOTH, BOTH_DECILES)
    table = _scores_table(subject, int(asked))
    return scoped(subject, of_scores, table) + scoped(subject, scope, *charts)


def _scores_table(subject: Subject, row: int) -> Table:
    """One row of a grid over the chosen years, with the chosen metric first."""
    study, grid = subject.study, subject.study.grids[subject.model]
    metrics = [m for m in dict.fromkeys([subject.metric, *_OF_A_CLICKED_DOT]) if m in study.metrics]
    values = {metric: grid.values(metric, subject.span)[row] for metric in metrics}
    scores = study.configs[subject.model][row].select(
        "config",
        *grid.levels,
        "status",
        *(pl.lit(value).alias(metric) for metric, value in values.items() if np.isfinite(value)),
    )
    labels = {metric: METRICS[metric].name for metric in metrics}
    return table_of("The configuration clicked", scores, columns_of("configs"), "", 1, **labels)


def _spreads(study: ShownStudy) -> list[Part]:
    return scoped(Subject(study), GRID, summary_table(study.table("summary")))


def _fill(view: View, study: ShownStudy) -> None:
    subject = choose(view, choose_model(view, study, study.varied_grids), METRIC)
    subject = choose_years(view, subject)
    if "validation_months" in study.grids[subject.model].levels:
        subject = choose(view, subject, GRID_VALIDATION)
    charts = _grid_charts(subject)
    if study.models[subject.model].family == "network":
        charts += figures.depth(subject)
    view.parts = _clicked(view, subject) + charts
    if charts:
        view.lead += " Click a dot to see that configuration."
        view.parts += [*figures.sparsity(subject), *corner_parts(subject)]
    else:
        view.notes.append(
            "Each of this model's configurations has diverged, failed or is still to run."
        )
    if spreads := _spreads(study):
        view.parts.append(Fold("Each grid's spread", spreads))


def _model_section(study: ShownStudy, name: str) -> Section:
    subject = Subject(study, name)
    by_metric = [replace(subject, metric=metric) for metric in study.report_metrics]
    if parts := [chart for each in by_metric for chart in _grid_charts(each)]:
        parts += figures.sparsity(subject)
        parts += [table for each in by_metric for table in corner_parts(each)]
    return Section(parts, name, describe_model(study.models[name]), subject.colour)


def _sections(study: ShownStudy) -> list[Section]:
    depths = (
        chart
        for metric in study.report_metrics
        for chart in figures.depth(Subject(study, metric=metric))
    )
    by_model = (_model_section(study, name) for name in study.grids)
    return [Section([*_spreads(study), *depths]), *by_model]


SENSITIVITY = Page(
    path="sensitivity",
    title="Sensitivity",
    question=Question.MATTERS,
    fill=_fill,
    applies=lambda study: study.varied_grids,
    needs="a model whose grid has more than one configuration",
    sections=_sections,
    shortcut="Box plots",
)
