"""A study as figures and pages see it."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from hyperlens.results import StudyResults
from hyperlens_dashboards.figures.sensitivity import labelled
from hyperlens_dashboards.figures.style import METRICS, colours


class ShownStudy:
    """A study's `StudyResults`, with what all pages must agree on, such as each model's colour."""

    def __init__(self, results: StudyResults, *, names_firms: bool = True) -> None:
        self.results, self.details, self.names_firms = results, results.details, names_firms
        self.models, self.grids = self.details.models, self.details.grids
        self.design = self.details.designs[0]  # Whose picks are shown.
        self.colours = colours(self.models)
        lacking = self.details.lacking_metrics
        self.metrics = {key: metric for key, metric in METRICS.items() if key not in lacking}
        self.report_metrics = {key: each for key, each in self.metrics.items() if each.in_report}
        picks = self.table("validated", status="ok")
        self.picked_models = set(picks["model"])
        self.lengths: list[int] = sorted(set(picks["validation_months"]))
        usual = self.table("scorecard")["validation_months"][0]
        self.usual_length = min(self.lengths, key=lambda months: abs(months - usual), default=None)

    @cached_property
    def leader(self) -> str:
        """The model whose pick has the strongest evidence, which pages open on."""
        named = self.table("hurdles", hurdle="delivered")["of_model"][-1:].drop_nulls()
        return next(iter([*named, *self.models]))

    def leading(self, models: Sequence[str]) -> str:
        """The leader if it is among these models, and else the first of them."""
        return self.leader if self.leader in models or not models else models[0]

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
    def predictions(self) -> pl.DataFrame:
        """Every recorded forecast."""
        return self.results.predictions()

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

    @property
    def searched_models(self) -> list[str]:
        """The models whose searches have trials."""
        return self.table("trials")["model"].unique(maintain_order=True).to_list()

    @property
    def weightings(self) -> list[str]:
        """The weightings that its portfolios have."""
        return self.table("portfolios")["weighting"].unique(maintain_order=True).to_list()

    def models_in(self, *tables: str) -> list[str]:
        """The models that have rows in any of these tables."""
        with_rows = {name for table in tables for name in self.table(table)["model"].unique()}
        return [name for name in self.models if name in with_rows]

    def with_design(self, labels: Mapping[str, Any]) -> "ShownStudy":
        """The same study, showing the picks of the first design that has these labels."""
        shown = copy.copy(self)
        shown.design = next(d for d in self.details.designs if labels.items() <= d.labels.items())
        return shown

    @property
    def has_forks(self) -> bool:
        """Whether it sweeps designs or rules. Models are forks too, but have other pages."""
        return self.details.is_swept and not self.table("forks").is_empty()

    @property
    def has_remedies(self) -> bool:
        """Whether any remedy can be compared with its winner."""
        return bool(self.lengths and self.table("remedies")["r2_over_winner"].count())
