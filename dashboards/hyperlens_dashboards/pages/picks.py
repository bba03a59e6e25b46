"""The page "Picks": what validation delivered."""

import polars as pl

from hyperlens.common.text import percent
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.over_time import validated_cssed
from hyperlens_dashboards.catalogue.scope import (
    Forecasts,
    Scope,
    scoped,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, Table
from hyperlens_dashboards.pages.choosing import choose_pick
from hyperlens_dashboards.pages.protocol import NEEDS_A_PICK, Page, Question, Section


def validated_tables(study: ShownStudy, **where: str) -> list[Part]:
    """The core paper's Table 3, and for each family with searches its Tables 6 and 7."""
    tables, validated = [], study.of_design("validated", **where)
    on_grid = pl.col("method") == "grid"
    if len(grids := validated.filter(on_grid)):
        caption = (
            "DM is the Diebold-Mariano statistic against a zero forecast, or of the part from "
            "selection; beyond ±1.96 it is significant at 5%. The percentile places the R² in "
            "the model's own grid."
        )
        tables.append(_by_length("Validated grids", grids, caption, percentile=True))
    for family in validated.filter(~on_grid)["family"].unique(maintain_order=True):
        caption = (
            "Rows differ in the range searched, or in how: every point of a grid, or Optuna from "
            "a uniform or a truncated normal prior. The page Data lists each model's ranges."
        )
        of_family = validated.filter(pl.col("family") == family)
        tables.append(_by_length(f"Ways to search: {family}", of_family, caption, percentile=False))
    return scoped(Subject(study), Scope(Forecasts.PICKS), *tables)


def _by_length(title: str, validated: pl.DataFrame, caption: str, *, percentile: bool) -> Table:
    lengths = validated["validation_months"].unique().sort().to_list()
    columns = [
        "R² (%)",
        "DM",
        "selection (%)",
        "selection DM",
        *(["percentile"] if percentile else []),
    ]
    labels = ["model"] if percentile else ["model", "method"]
    rows = []
    for _, of_model in validated.group_by("model", maintain_order=True):
        cells = list(of_model.select(labels).row(0))
        for row in of_model.sort("validation_months").iter_rows(named=True):
            ok, dm, place = row["status"] == "ok", row["dm"], row["grid_percentile"]
            cells += [
                percent(row["r2_oos"]) if ok and row["r2_oos"] is not None else row["status"],
                f"{dm:z.2f}" if ok and dm is not None else "",
                percent(row["r2_from_selection"])
                if ok and row["r2_from_selection"] is not None
                else "",
                f"{row['dm_selection']:z.2f}" if ok and row["dm_selection"] is not None else "",
                "" if place is None else f"{100 * place:.0f}",
            ][: len(columns)]
        rows.append(cells)
    groups = (("", len(labels)), *((f"{months} months", len(columns)) for months in lengths))
    return Table(
        title, labels + columns * len(lengths), rows, caption, len(labels), groups, source=validated
    )


def _fill(view: View, study: ShownStudy) -> None:
    view.lead = "A pick joins the forecasts of each refit's winner, so it uses no hindsight."
    subject = choose_pick(view, Subject(study))
    view.parts = [*validated_tables(subject.study), *validated_cssed(subject)]


def _sections(study: ShownStudy) -> list[Section]:
    sections = [Section(validated_tables(study))] if study.lengths else []
    for months in study.lengths:
        title = "" if months == study.usual_length else f"Validated on {months} months"
        sections.append(Section([*validated_cssed(Subject(study, validation=months))], title))
    return sections


PICKS = Page(
    path="picks",
    title="Picks",
    question=Question.DELIVERED,
    fill=_fill,
    applies=lambda study: study.lengths,
    needs=NEEDS_A_PICK,
    sections=_sections,
)
