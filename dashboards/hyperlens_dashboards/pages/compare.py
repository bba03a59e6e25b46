"""The page "Compare": two studies side by side."""

import polars as pl

from hyperlens_dashboards.catalogue.options import METRIC, Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.sensitivity import side_by_side
from hyperlens_dashboards.figures.style import METRICS, colours
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import non_empty, table_of
from hyperlens_dashboards.pages.choosing import choose
from hyperlens_dashboards.pages.overview import snooping_table, summary_table
from hyperlens_dashboards.pages.protocol import Page
from hyperlens_dashboards.pages.scorecard import skill_table


def compare_page(second: ShownStudy) -> Page:
    """The page that sets the app's study beside this one."""
    return Page(
        path="compare", title="Compare", fill=lambda view, first: _fill(view, first, second)
    )


def _fill(view: View, first: ShownStudy, second: ShownStudy) -> None:
    both, with_fewer = {"A": first, "B": second}, min(first, second, key=lambda s: len(s.metrics))
    metric = choose(view, Subject(with_fewer), METRIC).metric
    view.lead = " ".join(f"{tag} is {study.results.name}." for tag, study in both.items())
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
    view.parts = non_empty(
        side_by_side(grids, of_both("validated"), fills, METRICS[metric]),
        skill_table(of_both("scorecard")),
        summary_table(of_both("summary")),
        snooping_table(of_both("snooping")),
        table_of("Where their settings differ", _differences(both), {}, text_columns=4),
    )


def _differences(both: dict[str, ShownStudy]) -> pl.DataFrame:
    first, second = (
        study.table("disclosure", run="present").drop("run").rename({"values": tag})
        for tag, study in both.items()
    )
    settings = first.join(
        second, on=["part", "setting"], how="full", coalesce=True, maintain_order="left_right"
    )
    return settings.filter(pl.col("A").ne_missing(pl.col("B")))
