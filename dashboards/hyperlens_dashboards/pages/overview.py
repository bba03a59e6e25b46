"""The page "Overview": the answer, and the evidence on whether there is skill."""

from dataclasses import fields, replace

import polars as pl

from hyperlens.common.text import percent
from hyperlens.results import Design, columns_of
from hyperlens_dashboards.catalogue.options import METRIC, Subject
from hyperlens_dashboards.catalogue.over_time import validated_cssed
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Fold, Part, Table, non_empty, table_of
from hyperlens_dashboards.pages.choosing import choose
from hyperlens_dashboards.pages.protocol import Page, Question, Section
from hyperlens_dashboards.pages.scorecard import evidence_of_skill, first_screen


def _verdict_table(verdict: pl.DataFrame) -> Table:
    return Table(
        "Verdict", verdict.columns, list(map(list, verdict.rows())), cards=True, source=verdict
    )


def summary_table(summary: pl.DataFrame) -> Table:
    """The table `summary`, arranged for reading."""
    unused = [name for name in ("failed", "pending") if not summary[name].sum()]
    caption = (
        "Out-of-sample R² against a zero forecast. Its spread across configurations stands beside "
        "the standard error of the best one, and beside the spread of single nets across seeds."
    )
    labels = {f"r2_{name}": name for name in ("worst", "median", "best")}
    labels |= {
        "share_positive": "above zero",
        "r2_sd": "sd",
        "r2_se": "s.e.",
        "r2_seed_sd": "seed sd",
    }
    return table_of(
        "Each grid's R²",
        summary.drop("family", *unused),
        columns_of("summary"),
        caption,
        1,
        **labels,
    )


def snooping_table(snooping: pl.DataFrame) -> Table:
    """The table `snooping`, arranged for reading."""
    caption = (
        "The mean return alone can pass these tests, so they do not show skill. "
        "The naive p-value ignores the search; the reality check and SPA allow for it. PBO is how "
        "often the best on half the months is below median on the rest. Significant: Romano-Wolf "
        "at 5%. Confidence set: at 90%."
    )
    if "best_design" in snooping:
        caption += " The best R² is of any design, and the validated one of the first."
        snooping = snooping.drop(
            "best_design", *(field.name for field in fields(Design)), strict=False
        )
    if snooping["picks_lost"].sum():
        caption += " Validated results that diverged or failed are left out."
    labels = {"r2_best": "best R²", "r2_validated": "validated R²", "spa_p": "SPA p", "pbo": "PBO"}
    return table_of(
        "Luck against a zero forecast",
        snooping.drop("best_model", "best_config", "picks_lost", "^tested.*$", strict=False),
        columns_of("snooping"),
        caption,
        1,
        **labels,
    )


def validated_tables(study: ShownStudy, **where: str) -> list[Table]:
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
            "a uniform or a truncated normal prior. Each model's ranges are in its section."
        )
        of_family = validated.filter(pl.col("family") == family)
        tables.append(_by_length(f"Ways to search: {family}", of_family, caption, percentile=False))
    return [replace(table, caption=table.caption + study.design_note) for table in tables]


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


def _progress_table(study: ShownStudy) -> Table | None:
    counts = {name: study.details.progress(name) for name in study.models}
    if all(stored == wanted for stored, wanted in counts.values()):
        return None
    rows = [
        [name, f"{stored:,}", f"{wanted:,}", f"{100 * (stored / wanted):.0f}"]
        for name, (stored, wanted) in counts.items()
    ]
    caption = "The study is not finished. A configuration is drawn once all of its refits are in."
    return Table("Progress", ["model", "stored", "of", "%"], rows, caption)


def _details(study: ShownStudy) -> dict[str, list[Part]]:
    luck = snooping_table(study.table("snooping").filter(pl.col("tried") > 0))
    return {
        "Each model in words": [_verdict_table(study.table("verdict"))],
        "Tests against a zero forecast": non_empty(luck),
    }


def _fill(view: View, study: ShownStudy) -> None:
    details = _details(study) | {
        "Each grid's spread": non_empty(summary_table(study.table("summary"))),
        "What validation delivered": non_empty(*validated_tables(study)),
    }
    metric = choose(view, Subject(study), METRIC).metric
    view.parts = [
        *non_empty(*first_screen(study, [metric]), _progress_table(study)),
        *evidence_of_skill(study),
        *(Fold(title, parts) for title, parts in details.items() if parts),
    ]


def _sections(study: ShownStudy) -> list[Section]:
    answer = non_empty(*first_screen(study, study.report_metrics), _progress_table(study))
    sections = [
        Section(Question.ANSWER, "", "", answer),
        Section(Question.SKILL, "", "", evidence_of_skill(study)),
        *(
            Section(Question.SKILL, title, "", parts)
            for title, parts in _details(study).items()
            if parts
        ),
    ]
    if study.lengths:
        sections.append(Section(Question.DELIVERED, "", "", non_empty(*validated_tables(study))))
    for months in study.lengths:
        title = "" if months == study.usual_length else f"Validated on {months} months"
        curves = non_empty(*validated_cssed(Subject(study, validation=months)))
        sections.append(Section(Question.DELIVERED, title, "", curves))
    return sections


OVERVIEW = Page(path="", title="Overview", fill=_fill, sections=_sections)
