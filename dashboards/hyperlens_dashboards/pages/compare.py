"""The page "Compare": two studies side by side."""

import numpy as np
import polars as pl

from hyperlens_dashboards.catalogue.options import METRIC, Subject
from hyperlens_dashboards.catalogue.scope import (
    GRID,
    Forecasts,
    Scope,
    with_scope,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.sensitivity import side_by_side
from hyperlens_dashboards.figures.style import METRICS, colours
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import table_of
from hyperlens_dashboards.pages.choosing import choose
from hyperlens_dashboards.pages.overview import snooping_table, summary_table
from hyperlens_dashboards.pages.protocol import Page, Question
from hyperlens_dashboards.pages.scorecard import skill_table


def compare_page(second: ShownStudy) -> Page:
    """The page that sets the app's study beside this one."""
    return Page(
        path="compare",
        title="Compare",
        question=Question.COMPARE,
        fill=lambda view, first: _fill(view, first, second),
    )


def _name(study: ShownStudy) -> str:
    return f"{study.results.name}, from {study.details.place}"


def _period(study: ShownStudy) -> str:
    months = study.details.calendar.months
    return f"{months[0]} to {months[-1]}"


def _typical(study: ShownStudy, metric: str) -> list[float]:
    """The median of the study's configurations and that of its picks, as far as it has them."""
    rows = (
        study.table(name, status="ok")[metric].drop_nulls() for name in ("configs", "validated")
    )
    return [float(np.median(values.to_numpy())) for values in rows if len(values)]


def _fill(view: View, first: ShownStudy, second: ShownStudy) -> None:
    both, with_fewer = {"A": first, "B": second}, min(first, second, key=lambda s: len(s.metrics))
    metric = choose(view, Subject(with_fewer), METRIC).metric
    view.lead = " ".join(f"{tag} is {_name(study)}." for tag, study in both.items())
    if first.details.calendar.months != second.details.calendar.months:
        view.notes.append(
            f"A is tested on {_period(first)}, and B on {_period(second)}. Some years are easier "
            "than others, so a gap between the two may come from the months alone."
        )
    if first.details.manifest.data.fingerprint != second.details.manifest.data.fingerprint:
        view.notes.append(
            "The two studies have different data, so their figures need not be comparable."
        )
    palette = colours(dict.fromkeys([*first.models, *second.models]))
    models = [
        (f"{name} ({tag})", name, study)
        for name in palette
        for tag, study in both.items()
        if name in study.models
    ]

    def of_both(table: str) -> pl.DataFrame:
        return pl.concat(
            (
                (study.of_design if table == "validated" else study.table)(
                    table, model=name
                ).with_columns(model=pl.lit(label))
                for label, name, study in models
            ),
            how="diagonal",
        )

    grids = {label: study.configs[name] for label, name, study in models}
    fills = {label: palette[name] for label, name, _ in models}
    in_view = [value for study in both.values() for value in _typical(study, metric)]
    boxes = side_by_side(grids, of_both("validated"), fills, METRICS[metric], in_view=in_view)

    def in_words(scope: Scope) -> str:
        return " ".join(
            f"{tag} ({study.results.name}): {scope.describe(Subject(study))}."
            for tag, study in both.items()
        )

    view.parts = [
        *with_scope(in_words(Scope(Forecasts.GRID_AND_PICKS).of_metric(metric)), boxes),
        *with_scope(in_words(GRID), summary_table(of_both("summary"))),
        *with_scope(
            in_words(Scope(Forecasts.TRIED)),
            skill_table(of_both("scorecard")),
            snooping_table(of_both("snooping")),
            table_of("Where their settings differ", _differences(both), {}, text_columns=4),
        ),
    ]


def _differences(both: dict[str, ShownStudy]) -> pl.DataFrame:
    first, second = (
        study.table("disclosure", run="present").drop("run").rename({"values": tag})
        for tag, study in both.items()
    )
    settings = first.join(
        second, on=["part", "setting"], how="full", coalesce=True, maintain_order="left_right"
    )
    return settings.filter(pl.col("A").ne_missing(pl.col("B")))
