"""A study's figures and tables by topic. The report and the app are both made of these."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from hyperlens.results.registry import TABLES
from hyperlens.store.model import StoredModel
from hyperlens.store.study import StoredStudy
from hyperlens.tables.oracle import oracle as oracle_of
from hyperlens.tables.picks import ok_picks
from hyperlens.tables.portfolios import settings_of
from hyperlens.tables.sensitivity import grid_importance, grid_regions, grids
from hyperlens_dashboards.figures import (
    cross_section,
    interactions,
    over_time,
    searches,
    sensitivity,
)
from hyperlens_dashboards.figures.style import METRICS, R2_AXIS, colours
from hyperlens_dashboards.layout.parts import Part, Table, present, table_of
from hyperlens_dashboards.pages import overview as tables

_USUAL_VALIDATION = 24
_MOST_PAIR_MAPS = 3
_DECILE = pl.col("decile").str.contains(r"^\d+$")


class Views:
    def __init__(self, study: StoredStudy) -> None:
        self.study, self.colours, self.grids = study, colours(study.models), grids(study)
        self.lengths: list[int] = sorted({pick.validation_months for pick in ok_picks(study)})
        self.usual_length = min(
            self.lengths, key=lambda w: abs(w - _USUAL_VALIDATION), default=None
        )

    def table(self, name: str, **where: Any) -> pl.DataFrame:
        table = TABLES[name](self.study)
        return table.filter(**where) if where else table

    @cached_property
    def configs(self) -> dict[str, pl.DataFrame]:
        return {
            name: sensitivity.labelled(
                self.table("configs", model=name),
                list(self.grids[name].levels) if name in self.grids else [],
            )
            for name in self.study.models
        }

    def progress(self) -> Table | None:
        rows = []
        for name, model in self.study.models.items():
            fits = np.concatenate([by_refit.ravel() for by_refit in model.rows.values()])
            rows.append(
                [
                    name,
                    f"{(fits >= 0).sum():,}",
                    f"{len(fits):,}",
                    f"{100 * np.mean(fits >= 0):.0f}",
                ]
            )
        stored, wanted = self.study.progress
        caption = (
            "The study is not finished. A configuration is drawn once all of its refits are in."
        )
        return (
            Table("Progress", ["model", "stored", "of", "%"], rows, caption)
            if stored < wanted
            else None
        )

    def side_by_side(self, metric: str) -> Part | None:
        oracle = (oracle_of(self.study) or {}).get(metric)
        oracle = oracle if oracle is not None and np.isfinite(oracle) else None
        return sensitivity.side_by_side(
            self.configs, self.table("validated"), self.colours, METRICS[metric], oracle
        )

    def overview(self, metrics: list[str]) -> list[Part]:
        return present(
            self.progress(),
            tables.verdict_table(self.table("verdict")),
            *map(self.side_by_side, metrics),
            tables.summary_table(self.table("summary")),
            tables.snooping_table(self.table("snooping").filter(pl.col("tried") > 0)),
        )

    def validation(self, lengths: list[int]) -> list[Part]:
        models = list(self.study.models.values())
        curves = (over_time.validated_cssed(models, months, self.colours) for months in lengths)
        return present(*tables.validated_tables(self.table("validated")), *curves)

    def sensitivity(self, name: str, metric: str, months: range) -> list[Part]:
        grid, colour, span = self.grids[name], self.colours[name], slice(months.start, months.stop)
        rows = self.configs[name].with_columns(pl.Series(metric, grid.values(metric, span)))
        if sensitivity.drawn(rows).is_empty():
            return []
        boxes = [
            sensitivity.one_fixed(rows, level, colour, METRICS[metric]) for level in grid.levels
        ]
        shares, cube = list(grid_importance(grid, metric, span)), grid.cube(metric, span)
        weight = {row["hyperparameter"]: np.nan_to_num(row["rank_share"]) for row in shares}
        weights = [weight.get(level, 0) for level in grid.levels]
        pairs = sorted(
            itertools.combinations(range(cube.ndim), 2),
            key=lambda p: -weights[p[0]] - weights[p[1]],
        )
        maps = (
            interactions.pair_map(cube, grid.levels, pair, METRICS[metric])
            for pair in pairs[:_MOST_PAIR_MAPS]
        )
        return present(*boxes, *maps, interactions.importance(shares, colour, METRICS[metric]))

    def corners(self, name: str, metric: str, months: range) -> list[Part]:
        regions = grid_regions(self.grids[name], metric, months)
        return present(tables.regions_table(regions, self.grids[name].levels, METRICS[metric].name))

    def sparsity(self, name: str) -> list[Part]:
        rows = self.configs[name]
        sparse = "alpha" in self.grids[name].levels and (rows["nonzero_share"] < 1).any()
        return [sensitivity.sparsity(rows, self.colours[name])] if sparse else []

    def over_time(self, name: str) -> list[Part]:
        model, rows, colour = self.study.models[name], self.configs[name], self.colours[name]
        fan = (
            over_time.grid_cssed(self.study, model, rows, colour)
            if len(sensitivity.drawn(rows))
            else None
        )
        varied = model.record.varied if len(self._selected(model)) else []
        return present(fan, *(over_time.choices(model, key, colour) for key in varied))

    def search(self, name: str) -> list[Part]:
        model, trials, colour = (
            self.study.models[name],
            self.table("trials", model=name),
            self.colours[name],
        )
        if model.record.search is None or trials.is_empty():
            return []
        seed, shares = self.study.manifest.study["seed"], self.table("importance", model=name)
        return present(
            searches.trial_map(model.record.search, trials, self._selected(model), seed, colour),
            searches.convergence(trials, colour),
            interactions.importance(shares.to_dicts(), colour, METRICS["r2_oos"]),
        )

    def _selected(self, model: StoredModel) -> pl.DataFrame:
        return self.table("selected", model=model.record.name).drop_nulls("validation_mse")

    def _at(self, name: str, length: int) -> pl.DataFrame:
        return self.table(name, validation_months=length).drop("validation_months")

    def cross_section(self, length: int) -> list[Part]:
        deciles, periods = self._at("deciles", length), self._at("periods", length)
        pairs = self._at("comparisons", length).filter(other_validation_months=length)
        by_decile = (
            cross_section.lines_by_model(
                deciles.filter(_DECILE, by=by),
                *(
                    "decile",
                    "r2_oos",
                    self.colours,
                    (f"R² by {by}", f"Decile of {by} (1 is lowest)", R2_AXIS),
                ),
                "Firms are sorted anew each month. A falling line means that the R² is where "
                "trading is dear.",
            )
            for by in ("size", "volume")
        )
        years = periods.filter(pl.col("period").str.contains(r"^\d"))
        by_year = cross_section.lines_by_model(
            years,
            "period",
            "r2_oos",
            self.colours,
            ("R² by year", "", R2_AXIS),
            "Does it come from a few good years?",
        )
        return present(
            *by_decile,
            cross_section.firm_percentiles(self._at("firms", length), self.colours),
            cross_section.correlations(pairs),
            by_year,
            tables.decile_table(deciles),
            tables.benchmark_table(self._at("validated", length).filter(status="ok"), periods),
            tables.pairwise_table(pairs),
        )

    def portfolios(self, length: int, weighting: str) -> list[Part]:
        sorts, cost = (
            self._at("portfolios", length).filter(weighting=weighting),
            settings_of(self.study).cost_bps,
        )
        spreads, title = sorts.filter(portfolio="H-L"), f"{weighting}-weighted"
        ladder = cross_section.lines_by_model(
            sorts.filter(pl.col("portfolio") != "H-L"),
            *("portfolio", "mean", self.colours),
            (
                f"Returns by forecast, {title}",
                "Portfolio (1 has the lowest forecasts)",
                "Mean return (% a year)",
            ),
            "A useful forecast gives a line that rises at every step.",
        )
        earned = table_of(
            f"Long minus short, {title}",
            spreads[
                "model",
                "predicted",
                "mean",
                "t",
                "sd",
                "sharpe",
                "sortino",
                "skew",
                "kurtosis",
                "drawdown",
                "worst_month",
            ],
            "Annualised, before costs; t is Newey-West's. Kurtosis is in excess of the normal's.",
            sharpe="Sharpe",
            sortino="Sortino",
        )
        tradable = table_of(
            f"After costs and factors, {title}",
            spreads[
                "model",
                "turnover",
                "net_mean",
                "net_sharpe",
                "break_even_bps",
                "alpha",
                "alpha_t",
                "information_ratio",
                "mr_p",
                "mr_sharpe_p",
            ],
            f"Turnover is the monthly sum of trades in both legs, at {cost:g} basis points each. "
            "A small "
            "MR p-value says that means, or Sharpe ratios, rise with every portfolio.",
            net_sharpe="net Sharpe",
            break_even_bps="break-even (bps)",
            mr_p="MR p",
            mr_sharpe_p="MR p, Sharpe",
        )
        legs = cross_section.cumulative_legs(
            self._at("legs", length).filter(weighting=weighting), self.colours
        )
        return present(earned, tradable, ladder, *legs)
