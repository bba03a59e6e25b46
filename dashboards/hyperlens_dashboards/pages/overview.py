"""The page "Overview": the answer, and the evidence on whether there is skill."""

from collections.abc import Iterable
from dataclasses import fields

import polars as pl

from hyperlens.results import Design, columns_of
from hyperlens_dashboards.catalogue.options import METRIC, Subject
from hyperlens_dashboards.catalogue.scope import (
    Forecasts,
    Scope,
    scoped,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Fold, Part, Table, table_of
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
    subject, tried = Subject(study), Scope(Forecasts.TRIED)
    luck = snooping_table(study.table("snooping").filter(pl.col("tried") > 0))
    details = {
        "Each model in words": scoped(subject, tried, _verdict_table(study.table("verdict"))),
        "Tests against a zero forecast": scoped(subject, tried, luck),
    }
    return {title: parts for title, parts in details.items() if parts}


def _parts(study: ShownStudy, metrics: Iterable[str]) -> list[Part]:
    progress = scoped(Subject(study), Scope(Forecasts.TRIED), _progress_table(study))
    return [*first_screen(study, metrics), *progress, *evidence_of_skill(study)]


def _fill(view: View, study: ShownStudy) -> None:
    view.parts = _parts(study, [choose(view, Subject(study), METRIC).metric])
    view.parts += [Fold(title, parts) for title, parts in _details(study).items()]


def _sections(study: ShownStudy) -> list[Section]:
    folded = (Section(parts, title) for title, parts in _details(study).items())
    return [Section(_parts(study, study.report_metrics)), *folded]


OVERVIEW = Page(path="", title="Overview", question=Question.SKILL, fill=_fill, sections=_sections)
