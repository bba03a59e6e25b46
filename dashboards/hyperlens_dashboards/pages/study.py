"""A study as the pages see it, and the controls that several of them offer."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import polars as pl

from hyperlens.results import Design, Results
from hyperlens_dashboards.figures.sensitivity import labelled
from hyperlens_dashboards.figures.style import METRICS, colours
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.pages.descriptions import describe_model


class ShownStudy:
    """A study's `Results`, with what all pages must agree on, such as each model's colour."""

    def __init__(self, results: Results, *, names_firms: bool = True) -> None:
        self.results, self.details, self.names_firms = results, results.details, names_firms
        self.models, self.grids = self.details.models, self.details.grids
        self.design = self.details.designs[0]  # Whose picks are shown.
        self.colours = colours(self.models)
        lacking = self.details.lacking_metrics
        self.metrics = {key: metric for key, metric in METRICS.items() if key not in lacking}
        picks = self.table("validated", status="ok")
        self.picked_models = set(picks["model"])
        self.lengths: list[int] = sorted(set(picks["validation_months"]))
        usual = self.table("scorecard")["validation_months"][0]
        self.usual_length = min(self.lengths, key=lambda months: abs(months - usual), default=None)

    def under(self, design: Design) -> "ShownStudy":
        """The same study, showing another design's picks."""
        shown = copy.copy(self)
        shown.design = design
        return shown

    @property
    def design_note(self) -> str:
        """For captions: a sentence that names the design shown, if there are several."""
        return self.details.design_note(self.design)

    def of_mean(self, metric: str, months: slice = slice(None)) -> float | None:
        """The mean return's own R², where that is the metric and it is known."""
        return self.details.calendar.mean_r2(months) if metric == "r2_oos" else None

    def table(self, name: str, **where: Any) -> pl.DataFrame:
        """A table's rows that have these values."""
        table = self.results.table(name)
        return table.filter(**where) if where else table

    def of_design(self, name: str, **where: Any) -> pl.DataFrame:
        """A table's rows for the design shown that have these values."""
        table = self.table(name, **where)
        for key, value in self.design.labels.items():  # A grid's own rows have no select_by.
            table = table.filter(pl.col(key).eq(value).fill_null(True))
        return table

    def table_at(self, name: str, length: int) -> pl.DataFrame:
        """A table's rows for one validation length and the design shown, without those columns."""
        rows = self.of_design(name, validation_months=length)
        return rows.drop("validation_months", *self.design.labels)

    def selected(self, model: str) -> pl.DataFrame:
        """A model's rows of `selected`, for the refits that have a winner."""
        return self.of_design("selected", model=model).drop_nulls("validation_mse")

    @cached_property
    def configs(self) -> dict[str, pl.DataFrame]:
        """Each model's rows of `configs`, labelled for drawing."""
        return {
            name: labelled(
                self.table("configs", model=name),
                list(self.grids[name].levels) if name in self.grids else [],
            )
            for name in self.models
        }

    @property
    def varied_grids(self) -> list[str]:
        """The models whose grid has more than one row."""
        return [name for name, grid in self.grids.items() if grid.levels]


def choose_model(view: View, study: ShownStudy, names: Sequence[str]) -> str:
    """Offer these models, and describe the chosen one in the page's lead."""
    name = view.one("model", "Model", {name: name for name in names})
    view.lead = describe_model(study.models[name])
    return name


def choose_metric(view: View, study: ShownStudy) -> str:
    """Offer the metrics, and give the chosen one's column."""
    return view.one("metric", "Metric", {key: metric.name for key, metric in study.metrics.items()})


def choose_design(view: View, study: ShownStudy) -> ShownStudy:
    """Offer each key of the design that varies, and give the study under the chosen values."""
    chosen = {
        key: view.one(key, key, {value: str(value) for value in values})
        for key, values in study.details.design_levels.items()
    }
    return study.under(next(d for d in study.details.designs if chosen.items() <= d.labels.items()))


def choose_scale(view: View) -> str:
    """Offer the ways in which returns add up over time."""
    return view.one("scale", "Over time", {"sum": "sum of returns", "log": "log wealth"})


def choose_length(view: View, study: ShownStudy) -> int:
    """Offer the validation lengths."""
    options = {months: f"{months} months" for months in study.lengths}
    return view.one("validation", "Validation", options, study.usual_length)
