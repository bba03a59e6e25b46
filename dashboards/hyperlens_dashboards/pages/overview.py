"""The page "Overview": the verdict, every model's distribution, and what validation delivered."""

import numpy as np
import polars as pl

from hyperlens.common.table_formats import percent
from hyperlens_dashboards.figures.over_time import validated_cssed
from hyperlens_dashboards.figures.sensitivity import side_by_side
from hyperlens_dashboards.figures.style import METRICS
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Chart, Part, Table, non_empty, table_of
from hyperlens_dashboards.pages.protocol import Page, Section
from hyperlens_dashboards.pages.study import ShownStudy, choose_metric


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
    return table_of("Each grid's R²", summary.drop("family", *unused), caption, 1, **labels)


def snooping_table(snooping: pl.DataFrame) -> Table:
    """The table `snooping`, arranged for reading."""
    caption = (
        "The naive p-value ignores the search; the reality check and SPA allow for it. PBO is how "
        "often the best on half the months is below median on the rest. Significant: Romano-Wolf "
        "at 5%. Confidence set: at 90%."
    )
    if snooping["picks_lost"].sum():
        caption += " Validated results that diverged or failed are left out."
    labels = {"r2_best": "best R²", "r2_validated": "validated R²", "spa_p": "SPA p", "pbo": "PBO"}
    return table_of(
        "Luck or skill?",
        snooping.drop("best_model", "best_config", "picks_lost"),
        caption,
        1,
        **labels,
    )


def validated_tables(validated: pl.DataFrame) -> list[Table]:
    """The core paper's Table 3, and for each family with searches its Tables 6 and 7."""
    tables = []
    on_grid = pl.col("method") == "grid"
    if len(grids := validated.filter(on_grid)):
        caption = (
            "DM is the Diebold-Mariano statistic against a zero forecast; beyond ±1.96 it is "
            "significant at 5%. The percentile places the result in the model's own grid."
        )
        tables.append(_by_length("Validated grids", grids, caption, percentile=True))
    for family in validated.filter(~on_grid)["family"].unique(maintain_order=True):
        caption = (
            "Rows differ in the range searched, or in how: every point of a grid, or Optuna from "
            "a uniform or a truncated normal prior. Each model's ranges are in its section."
        )
        of_family = validated.filter(pl.col("family") == family)
        tables.append(_by_length(f"Ways to search: {family}", of_family, caption, percentile=False))
    return tables


def _by_length(title: str, validated: pl.DataFrame, caption: str, *, percentile: bool) -> Table:
    lengths = validated["validation_months"].unique().sort().to_list()
    columns = ["R² (%)", "DM", *(["percentile"] if percentile else [])]
    labels = ["model"] if percentile else ["model", "method"]
    rows = []
    for _, of_model in validated.group_by("model", maintain_order=True):
        cells = list(of_model.select(labels).row(0))
        for row in of_model.sort("validation_months").iter_rows(named=True):
            ok, dm, place = row["status"] == "ok", row["dm"], row["grid_percentile"]
            cells += [
                percent(row["r2_oos"]) if ok and row["r2_oos"] is not None else row["status"],
                f"{dm:.2f}" if ok and dm is not None else "",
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


def _side_by_side(study: ShownStudy, metric: str) -> Chart | None:
    oracle = (study.results.oracle() or {}).get(metric)
    oracle = oracle if oracle is not None and np.isfinite(oracle) else None
    validated = study.table("validated")
    return side_by_side(study.configs, validated, study.colours, METRICS[metric], oracle)


def _parts(study: ShownStudy, metrics: list[str]) -> list[Part]:
    return non_empty(
        _progress_table(study),
        _verdict_table(study.table("verdict")),
        *(_side_by_side(study, metric) for metric in metrics),
        summary_table(study.table("summary")),
        snooping_table(study.table("snooping").filter(pl.col("tried") > 0)),
    )


def _fill(view: View, study: ShownStudy) -> None:
    validated = validated_tables(study.table("validated"))
    view.parts = _parts(study, [choose_metric(view)]) + non_empty(*validated)


def _sections(study: ShownStudy) -> list[Section]:
    lead = "Is the R² the model, or the choice of hyperparameters?"
    sections = [Section("Overview", lead, _parts(study, list(METRICS)))]
    if study.lengths:
        lead = "What a researcher would have got by choosing on the months before each refit."
        curves = (validated_cssed(study.results, months, study.colours) for months in study.lengths)
        parts = non_empty(*validated_tables(study.table("validated")), *curves)
        sections.append(Section("Validation", lead, parts))
    return sections


OVERVIEW = Page(path="", title="Overview", fill=_fill, sections=_sections)
