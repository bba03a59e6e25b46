"""The figures of the coming month and of the track record."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    EQUAL_DECILES,
    SEPARATOR,
    Costs,
)
from hyperlens_dashboards.catalogue.spec import figure
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.coming import running_sum, sorted_forecasts
from hyperlens_dashboards.figures.style import MEAN_GREY
from hyperlens_dashboards.layout.parts import Charts


def _name(study: ShownStudy, row: Mapping[str, Any]) -> str:
    """A pick with its remedy, in words, as far as that tells it from others."""
    record = study.table("track_record")
    details = []
    if record["validation_months"].n_unique() > 1:
        details.append(f"{row['validation_months']} months")
    for key in (key for key in vars(study.design) if key in record):
        if key in study.details.design_levels or record[key].n_unique() > 1:
            details.append(f"{key} {row[key]}")
    if row["remedy"] != "winner":
        details.append(row["remedy"].replace("_", " "))
    if row.get("family") and record.filter(model=row["model"])["family"].n_unique() > 1:
        details.append(row["family"])
    return f"{row['model']} ({', '.join(details)})" if details else str(row["model"])


def by_pick(study: ShownStudy, table: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """The rows of each pick and remedy, under its name in words."""
    labels = table.columns[table.columns.index("model") : table.columns.index("remedy") + 1]
    parts = table.partition_by([*labels, "family"] if "family" in table else labels)
    return {_name(study, part.row(0, named=True)): part for part in parts}


def latest_forecasts(study: ShownStudy) -> dict[str, pl.DataFrame]:
    """The last month's newest forecasts of each pick. A snapshot by itself has none."""
    if (rows := study.predictions).is_empty():
        return {}
    by_name = by_pick(study, rows.filter(pl.col("month") == pl.max("month")))
    return {name: rows.filter(pl.col("file") == pl.max("file")) for name, rows in by_name.items()}


def forecast_scope(name: str, rows: pl.DataFrame) -> str:
    """What one pick's forecasts for the coming month are of."""
    first = rows.row(0, named=True)
    return f"{name}: the forecasts made on {first['made'][:10]}{SEPARATOR}{first['month']}"


def record_scope(record: pl.DataFrame, rule: str) -> str:
    """What these rows of `track_record` are of."""
    months = f"{min(record['month'])} to {max(record['month'])}"
    return SEPARATOR.join(["Every pick: its recorded forecasts", months, rule, Costs.BEFORE.value])


@figure("coming_month", models=lambda study: list(latest_forecasts(study)))
def coming_month(subject: Subject) -> Charts:
    """A pick's newest forecasts from the lowest to the highest. Its `model` names that pick."""
    rows = latest_forecasts(subject.study)[subject.model]
    if rows["rank"].count():
        colour = subject.study.colours.get(rows["model"][0], MEAN_GREY)
        chart = sorted_forecasts(rows, f"Forecasts for {rows['month'][0]}", colour)
        yield replace(chart, scope=forecast_scope(subject.model, rows))


@figure(
    "track_record",
    models=lambda study: list(latest_forecasts(study)) or [""],
    applies=lambda study: len(study.table("track_record")),
)
def track_record(subject: Subject) -> Charts:
    """What each pick's recorded predictions have earned."""
    study, title = subject.study, "Top decile minus the bottom, as recorded"
    record = study.table("track_record")
    chart = running_sum(by_pick(study, record), "long_short", title, study.colours)
    yield chart and replace(chart, scope=record_scope(record, EQUAL_DECILES))
