"""The common shape of the pages that show one validated model at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part
from hyperlens_dashboards.pages.alphas import alpha_tables
from hyperlens_dashboards.pages.protocol import Page, Question, Section, pick_lead
from hyperlens_dashboards.pages.study import (
    ShownStudy,
    choose_design,
    choose_length,
    choose_model,
    choose_scale,
)


@dataclass(frozen=True)
class ShownPick:
    """One model of a study, at one validation length."""

    study: ShownStudy
    model: str
    length: int
    scale: str = "sum"  # Of returns over time.

    def table(self, name: str) -> pl.DataFrame:
        """This pick's rows of a table, without the columns that name it."""
        return self.study.table_at(name, self.length).filter(model=self.model).drop("model")

    def alpha_tables(self, source: str, labels: list[str]) -> list[Part]:
        """The alphas and loadings of this pick's portfolios in that table."""
        alphas, loadings = (
            self.table(name).filter(source=source) for name in ("alphas", "loadings")
        )
        return alpha_tables(alphas, loadings, labels)

    @property
    def colour(self) -> str:
        """The model's colour."""
        return self.study.colours[self.model]


def analysis_page(
    *,
    path: str,
    title: str,
    lead: str,
    tables: tuple[str, ...],
    parts: Callable[[ShownPick], list[Part]],
    has_returns: bool = False,
) -> Page:
    """A page that shows `parts` for each model with rows in any of `tables`."""

    def models(study: ShownStudy) -> list[str]:
        with_rows = {name for table in tables for name in study.table(table)["model"].unique()}
        return [name for name in study.models if name in with_rows]

    def fill(view: View, study: ShownStudy) -> None:
        name = choose_model(view, study, models(study))
        length, study = choose_length(view, study), choose_design(view, study)
        scale = choose_scale(view) if has_returns else "sum"
        view.lead, view.parts = lead, parts(ShownPick(study, name, length, scale))
        if not view.parts:
            view.notes.append("This model has no such results for that validation length.")

    def sections(study: ShownStudy) -> list[Section]:
        if (length := study.usual_length) is None:
            return []
        return [
            Section(
                Question.MORE,
                f"{title}: {name}",
                f"{lead} {pick_lead(study, length)}",
                shown,
                study.colours[name],
            )
            for name in models(study)
            if (shown := parts(ShownPick(study, name, length)))
        ]

    return Page(path=path, title=title, fill=fill, applies=models, sections=sections)
