"""The figures and tables of one validated model's analyses, by topic."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from hyperlens_dashboards.figures import features, uncertainty, volatility
from hyperlens_dashboards.layout.parts import Part, Table, present, table_of
from hyperlens_dashboards.pages.study import Views

_EFFECTS_SHOWN = 4
_STRATEGY_GROUPS = {
    "With a risk-free asset": (
        r"^(mean_|min_|equal_|averse_|risk_)",
        "The largest firms. Mean-variance is scaled to the target volatility on past months, and "
        "the averse and risk-sensitive portfolios by the same constant.",
    ),
    "Fully invested": (r"^invested_", "The largest firms, with weights that sum to 1."),
    "Long minus short": (
        r"sort$",
        "The largest firms. The signed sort holds cash for a forecast with the wrong sign; the "
        "efficient one has the plain one's expected return at the least variance.",
    ),
    "Long only": (
        r"^(fci_fdr|highest|naive_fdr)_",
        "The highest forecasts: among all firms, among those whose forecast is significantly "
        "positive (FCI), or among those whose past mean return is (naive).",
    ),
}


@dataclass(frozen=True)
class Analysed:
    views: Views
    model: str
    length: int

    def table(self, name: str) -> pl.DataFrame:
        own = self.views.table(name, model=self.model, validation_months=self.length)
        return own.drop("model", "validation_months")

    @property
    def colour(self) -> str:
        return self.views.colours[self.model]


def feature_parts(pick: Analysed) -> list[Part]:
    importance, effects = pick.table("feature_importance"), pick.table("effects")
    by_feature, by_category = (importance.filter(kind=kind) for kind in ("feature", "category"))
    parts: list[Part | None] = []
    for loss in features.LOSSES:
        parts.append(features.importance_bars(by_feature, loss, pick.colour))
        parts.append(features.importance_by_period(by_feature, loss))
    parts += [features.importance_bars(by_category, loss, pick.colour) for loss in features.LOSSES]
    for output, loss in (("forecast", "r2_loss"), ("volatility", "likelihood_loss")):
        drawn = by_feature.filter(pl.col("feature").is_in(effects["feature"].unique().to_list()))
        top = features.ranked(drawn, loss, _EFFECTS_SHOWN).select("feature")
        own = top.join(effects, on="feature", maintain_order="left_right")
        parts.append(features.effect_curves(own.filter(pl.col("given").is_null()), output, None))
        pairs = own.drop_nulls("given").group_by("feature", "given", maintain_order=True)
        parts += [features.effect_curves(rows, output, given) for (_, given), rows in pairs]
    return present(*parts, features.subset_frequencies(pick.table("subsets")))


def volatility_parts(pick: Analysed) -> list[Part]:
    deciles, spreads = (
        pick.table("volatility_deciles"),
        pick.table("double_sorts").filter(portfolio="H-L"),
    )
    shown = (
        "sorting",
        "measure",
        "firm_share",
        "months",
        "mean",
        "t",
        "sd",
        "sharpe",
        "drawdown",
        "turnover",
        "net_sharpe",
    )
    sorts = (
        table_of(
            f"Single and double sorts, {weighting}-weighted",
            own[shown],
            "Long minus short, annualised. A double sort gives each leg the same mix of "
            "volatilities. A measure that covers only some firms has a single sort on those too.",
            2,
            firm_share="firms covered",
            sharpe="Sharpe",
            net_sharpe="net Sharpe",
        )
        for (weighting,), own in spreads.group_by("weighting", maintain_order=True)
    )
    return present(
        volatility.calibration(deciles, pick.colour),
        volatility.deciles_by_year(deciles),
        volatility.risk_and_return(pick.table("risk_return")),
        *sorts,
        _volatility_grid(pick) if len(deciles) else None,
    )


def _volatility_grid(pick: Analysed) -> Table | None:
    if pick.model not in pick.views.grids:
        return None
    scores = ("log_likelihood", "likelihood_gain", "risk_return", "sharpe")
    shown = pick.table("configs").select(
        "config",
        *pick.views.study.models[pick.model].record.varied,
        *(*scores, "sharpe_independent", "sharpe_dependent"),
    )
    labels = {"sharpe": "Sharpe, single", "risk_return": "risk-return correlation"}
    labels |= {"sharpe_independent": "independent", "sharpe_dependent": "dependent"}
    caption = "The gain is over the best constant variance. Sharpe ratios are equal-weighted."
    return table_of("Does it hold across the grid?", shown, caption, 1, **labels)


def interval_parts(pick: Analysed) -> list[Part]:
    intervals = pick.table("intervals")
    return present(
        uncertainty.bands(intervals, pick.colour),
        *uncertainty.two_uncertainties(intervals, pick.colour),
    )


def allocation_parts(pick: Analysed) -> list[Part]:
    shown = ("strategy", "mean", "sd", "sharpe", "sortino", "drawdown", "best_month", "worst_month")
    traded = ("firms", "cash_share", "turnover", "net_sharpe", "alpha", "alpha_t")
    labels = {"sharpe": "Sharpe", "sortino": "Sortino", "net_sharpe": "net Sharpe"}
    labels |= {"firms": "firms held", "cash_share": "months in cash"}
    parts: list[Part | None] = []
    for place, (title, (pattern, caption)) in enumerate(_STRATEGY_GROUPS.items()):
        ours = pl.col("strategy").str.contains(pattern)
        rows = pick.table("allocations").filter(ours).select(*shown, *traded)
        parts.append(table_of(title, rows, f"{caption} Annualised.", 1, **labels))
        parts.append(uncertainty.cumulative(pick.table("allocation_returns").filter(ours), title))
        parts += uncertainty.participation(pick.table("participation")) if not place else []
    return present(*parts)


@dataclass(frozen=True)
class Topic:
    title: str
    lead: str
    tables: tuple[str, ...]  # A model has the topic if it has rows in any of them.
    parts_of: Callable[[Analysed], list[Part]]

    def models(self, views: Views) -> list[str]:
        found = {name for table in self.tables for name in views.table(table)["model"].unique()}
        return [name for name in views.study.models if name in found]


TOPICS = {
    "features": Topic(
        "Features",
        "What the validated model does with its features.",
        ("feature_importance", "subsets"),
        feature_parts,
    ),
    "volatility": Topic(
        "Volatility",
        "Whether volatility is forecast well, and what sorting on it as well is worth.",
        ("risk_return",),
        volatility_parts,
    ),
    "intervals": Topic(
        "Intervals",
        "How uncertain the validated forecast is, from the sample and from the hyperparameters.",
        ("intervals",),
        interval_parts,
    ),
    "allocations": Topic(
        "Allocations",
        "Portfolios that use the validated forecasts with covariances or standard errors.",
        ("allocations",),
        allocation_parts,
    ),
}


def correlation_parts(views: Views) -> list[Part]:
    return present(features.correlation_map(views.table("feature_correlations")))
