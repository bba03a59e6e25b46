"""The page "Sensitivity": how a model's results move with each hyperparameter."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.links import runs_page
from hyperlens.common.text import as_range, format_value, shorten_value
from hyperlens.results import columns_of
from hyperlens_dashboards.figures import interactions, over_time, sensitivity
from hyperlens_dashboards.figures.style import METRICS
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import SCORE_LABELS, Chart, Part, Table, non_empty, table_of
from hyperlens_dashboards.pages.descriptions import describe_model
from hyperlens_dashboards.pages.over_time import over_time_parts
from hyperlens_dashboards.pages.overview import summary_table
from hyperlens_dashboards.pages.protocol import Page, Question, Section
from hyperlens_dashboards.pages.searches import search_parts
from hyperlens_dashboards.pages.study import ShownStudy, choose_metric, choose_model

_MOST_PAIR_MAPS = 3
_LOCAL_MLFLOW = "http://127.0.0.1:5000"


def _grid_charts(
    study: ShownStudy, name: str, metric: str, months: range, length: int = 0
) -> list[Part]:
    """Box plots, the heat maps of the pairs that matter most, and the importance.

    For one validation `length` of a grid that has several, there are only box plots.
    """
    grid, colour, span = study.grids[name], study.colours[name], slice(months.start, months.stop)
    rows = study.configs[name].with_columns(pl.Series(metric, grid.values(metric, span)))
    levels, length = list(grid.levels), length * ("validation_months" in grid.levels)
    if length:
        rows = rows.filter(validation_months=length)
        levels = [level for level in levels if level != "validation_months"] or levels
    if sensitivity.drawable(rows).is_empty():
        return []
    of_mean = study.of_mean(metric, span)
    boxes = [
        sensitivity.boxes_by_value(rows, level, colour, METRICS[metric], of_mean)
        for level in levels
    ]
    if length:
        note = f" Stopped on {length} months."
        return [replace(chart, caption=chart.caption + note) for chart in boxes]
    if not grid.is_full:
        return non_empty(*boxes)
    shares, cube = study.details.importance(name, metric, months), grid.cube(metric, span)
    weight = {row["hyperparameter"]: np.nan_to_num(row["rank_share"]) for row in shares}
    weights = [weight.get(level, 0) for level in grid.levels]
    pairs = sorted(
        itertools.combinations(range(cube.ndim), 2), key=lambda p: -weights[p[0]] - weights[p[1]]
    )
    maps = (
        interactions.pair_map(cube, grid.levels, pair, METRICS[metric], of_mean)
        for pair in pairs[:_MOST_PAIR_MAPS]
    )
    return non_empty(*boxes, *maps, interactions.importance(shares, colour, METRICS[metric]))


def depth_chart(study: ShownStudy, metric: str, months: range) -> Chart | None:
    """The grids of all network models together, by their number of hidden layers."""
    span, nets = slice(months.start, months.stop), []
    for name, grid in study.grids.items():
        if study.models[name].family == "network":
            layers = study.configs[name]["layers"].cast(pl.String)  # A number, or a list of widths.
            depth = layers.cast(pl.Int64, strict=False).fill_null(layers.str.count_matches(",") + 1)
            rows = study.configs[name]["row", "label", "status", "constant", "validation_months"]
            nets.append(
                rows.with_columns(pl.Series(metric, grid.values(metric, span)), depth=depth)
            )
    if not nets:
        return None
    return sensitivity.by_depth(pl.concat(nets), METRICS[metric], study.of_mean(metric, span))


def _sparsity(study: ShownStudy, name: str) -> list[Part]:
    rows = study.configs[name]
    sparse = "alpha" in study.grids[name].levels and (rows["nonzero_share"] < 1).any()
    return [sensitivity.sparsity(rows, study.colours[name])] if sparse else []


def corner_parts(study: ShownStudy, name: str, metric: str, months: range) -> list[Part]:
    """The table of a grid's safe and lost corners, if it has any."""
    regions = study.details.regions(name, metric, months)
    bar = "zero" if study.of_mean(metric) is None else "both zero and the mean return's"
    caption = (
        f"Safe: the {METRICS[metric].name} is above {bar} whatever the rest. Lost: it never is."
    )
    if study.table("scorecard", model=name)["skill"][0] != "yes":
        caption += " This model shows no clear skill, so a safe corner may be luck."
    table = _regions_table(regions, study.grids[name].levels, caption)
    return non_empty(replace(table, metric=metric))


def _regions_table(
    regions: Iterable[dict[str, Any]], levels: dict[str, list[Any]], caption: str
) -> Table:
    """A grid's corners, with a row for each kind and its values listed together."""
    grouped: dict[tuple[str, ...], list[str]] = {}
    for row in regions:
        given = (
            ""
            if row.get("second_value") is None
            else f"{row['hyperparameter']} {shorten_value(row['value'])}, and "
        )
        prefix = "second_" if given else ""
        later = {None: "", True: "held", False: "did not hold"}[row["held"]]
        key = (row["period"], row["kind"], given, row[f"{prefix}hyperparameter"], later)
        grouped.setdefault(key, []).append(row[f"{prefix}value"])
    rows = []
    for (period, kind, given, name, later), values in grouped.items():
        span = as_range(values, list(map(format_value, levels[name]))) or ", ".join(
            map(shorten_value, values)
        )
        rows.append([kind, f"{given}{name} {span}", period, later])
    return Table(
        "Safe and lost corners",
        ["kind", "corner", "found on", "in the second half"],
        rows,
        caption,
        4,
    )


def _clicked(view: View, study: ShownStudy, name: str) -> list[Part]:
    """The scores and CSSED of the configuration whose dot was clicked, and a link to its run."""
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
    scores = row.select(
        "config", *grid.levels, "status", "r2_oos", "r2_from_selection", "dm", "rank_ic", "sharpe"
    )
    curves = {config: (grid.gain[int(asked)].cumsum(), grid.selection[int(asked)].cumsum())}
    caption = "Over the whole test period."
    return non_empty(
        table_of(
            "The configuration clicked", scores, columns_of("configs"), caption, 1, **SCORE_LABELS
        ),
        *over_time.compared_cssed("Its {}", study.details.calendar, curves, study.colours[name]),
    )


def _fill(view: View, study: ShownStudy) -> None:
    name = choose_model(view, study, study.varied_grids)
    metric, months = choose_metric(view, study), view.years(study.details.calendar.months)
    lengths = {0: "all"} | {n: f"{n} months" for n in study.models[name].validations}
    length = view.one("validation", "Validation", lengths)
    if "validation_months" not in study.grids[name].levels:  # It would change nothing.
        view.controls = [control for control in view.controls if control.key != "validation"]
    charts = _grid_charts(study, name, metric, months, length)
    if study.models[name].family == "network":
        charts += non_empty(depth_chart(study, metric, months))
    view.parts = _clicked(view, study, name) + charts
    if charts:
        view.lead += " Click a dot to see that configuration."
        view.parts += _sparsity(study, name) + corner_parts(study, name, metric, months)
    else:
        view.notes.append("None of this model's configurations has a result yet.")


def _model_section(study: ShownStudy, name: str) -> Section:
    """The report has a section per model, with its search or its grid, and its course in time."""
    months, parts = range(len(study.details.calendar.months)), search_parts(study, name)
    if name in study.grids:
        parts = [
            part for metric in study.metrics for part in _grid_charts(study, name, metric, months)
        ]
        if parts:
            parts += _sparsity(study, name)
            parts += [
                p for metric in study.metrics for p in corner_parts(study, name, metric, months)
            ]
    parts += over_time_parts(study, name)
    return Section(
        Question.MATTERS, name, describe_model(study.models[name]), parts, study.colours[name]
    )


def boxes_and_cssed(study: ShownStudy, name: str) -> list[Part]:
    """A model's R² as a box plot, in all and by each hyperparameter, and its CSSED curves."""
    results, rows, colour = study.results, study.configs[name], study.colours[name]
    metric, of_mean = METRICS["r2_oos"], study.of_mean("r2_oos")
    picks = study.of_design("validated", model=name)
    whole = sensitivity.side_by_side({name: rows}, picks, study.colours, metric, None, of_mean)
    charts = [whole and replace(whole, title="The grid, and what validation picked")]
    if len(sensitivity.drawable(rows)):
        charts += over_time.grid_cssed(results, name, rows, colour, study.design)
        levels = study.grids[name].levels
        charts += [sensitivity.boxes_by_value(rows, n, colour, metric, of_mean) for n in levels]
    elif lengths := sensitivity.drawable(picks)["validation_months"].to_list():
        scored = {
            f"validated on {n} months": study.details.picked(name, n, study.design) for n in lengths
        }
        curves = {label: (pick.cssed, pick.cssed_selection) for label, pick in scored.items()}
        charts += over_time.compared_cssed("{}", study.details.calendar, curves, colour)
    return non_empty(*(chart and replace(chart, metric=None) for chart in charts))


def _sections(study: ShownStudy) -> list[Section]:
    months = range(len(study.details.calendar.months))
    depths = (depth_chart(study, metric, months) for metric in study.metrics)
    parts = non_empty(summary_table(study.table("summary")), *depths)
    spreads = Section(Question.MATTERS, "", "", parts)
    return [spreads, *(_model_section(study, name) for name in study.models)]


SENSITIVITY = Page(
    path="sensitivity",
    title="Sensitivity",
    fill=_fill,
    applies=lambda study: study.varied_grids,
    sections=_sections,
)
