"""A study as the pages see it, and the controls that several of them offer."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import polars as pl

from hyperlens.results import Results
from hyperlens_dashboards.figures.sensitivity import labelled
from hyperlens_dashboards.figures.style import METRICS, colours
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.pages.descriptions import describe_model


class ShownStudy:
    """A study's `Results`, with what all pages must agree on, such as each model's colour."""

    def __init__(self, results: Results) -> None:
        self.results, self.details = results, results.details
        self.models, self.grids = self.details.models, self.details.grids
        self.colours = colours(self.models)
        lacking = set() if self.details.has_selection else {"r2_from_selection"}
        self.metrics = {key: metric for key, metric in METRICS.items() if key not in lacking}
        picks = self.table("validated", status="ok")
        self.picked_models = set(picks["model"])
        self.lengths: list[int] = sorted(set(picks["validation_months"]))
        usual = self.table("scorecard")["validation_months"][0]
        self.usual_length = min(self.lengths, key=lambda months: abs(months - usual), default=None)

    def of_mean(self, metric: str, months: slice = slice(None)) -> float | None:
        """The mean return's own R², where that is the metric and it is known."""
        return self.details.calendar.mean_r2(months) if metric == "r2_oos" else None

    def table(self, name: str, **where: Any) -> pl.DataFrame:
        """A table's rows that have these values."""
        table = self.results.table(name)
        return table.filter(**where) if where else table

    def table_at(self, name: str, length: int) -> pl.DataFrame:
        """A table's rows for one validation length, without that column."""
        return self.table(name, validation_months=length).drop("validation_months")

    def selected(self, model: str) -> pl.DataFrame:
        """A model's rows of `selected`, for the refits that have a winner."""
        return self.table("selected", model=model).drop_nulls("validation_mse")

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


def choose_length(view: View, study: ShownStudy) -> int:
    """Offer the validation lengths."""
    options = {months: f"{months} months" for months in study.lengths}
    return view.one("validation", "Validation", options, study.usual_length)
