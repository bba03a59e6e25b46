"""The page "Portfolios": what trading on the validated forecasts would have earned."""

import polars as pl

from hyperlens.common.columns import Unit
from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import portfolios as figures
from hyperlens_dashboards.catalogue.options import SCALE, Subject
from hyperlens_dashboards.catalogue.scope import (
    Costs,
    Forecasts,
    Scope,
    scoped,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, Table, non_empty, table_of, with_t
from hyperlens_dashboards.pages.alphas import (
    ALPHA_COLUMNS,
    ALPHA_LABELS,
    alpha_tables,
    describe_alphas,
)
from hyperlens_dashboards.pages.choosing import choose, choose_pick, choose_portfolios
from hyperlens_dashboards.pages.protocol import NEEDS_A_PICK, Page, Question, Section
from hyperlens_dashboards.pages.scorecard import sharpe_table

_GROSS = "predicted mean t sd sharpe sortino skew kurtosis drawdown worst_month"
_NET = "turnover net_mean net_sharpe break_even_bps"
_AGAINST_A_BENCHMARK = {
    "sd": "tracking error",
    "sharpe": "information ratio",
    "net_sharpe": "net information ratio",
}


def _parts(subject: Subject) -> list[Part]:
    study, rule = subject.study, subject.shown_rule
    title, labels = f"{rule.weighting}-weighted", {"sharpe": "Sharpe", "net_sharpe": "net Sharpe"}
    name = "Long minus short"
    if rule.side == "long_only":
        name, labels = "The top portfolio minus all traded firms", _AGAINST_A_BENCHMARK
    spreads = subject.portfolio_table("portfolios").filter(portfolio="H-L")
    gross = table_of(
        f"{name}, {title}",
        spreads["model", *_GROSS.split(), "mr_p", "mr_sharpe_p"],
        columns_of("portfolios"),
        "Annualised; t is Newey-West's. Kurtosis is in excess of the "
        "normal's. A small MR p-value says that means, or Sharpe ratios, rise with each portfolio.",
        1,
        sortino="Sortino",
        mr_p="MR p",
        mr_sharpe_p="MR p, Sharpe",
        **labels,
    )
    net = table_of(
        f"After costs and factors, {title}",
        spreads["model", *_NET.split(), *ALPHA_COLUMNS, "information_ratio"],
        columns_of("portfolios"),
        f"Turnover is the monthly sum of all trades.{describe_alphas(study, spreads)}",
        1,
        net_sharpe=labels["net_sharpe"],
        break_even_bps="break-even (bps)",
        information_ratio="gross alpha over its sd",
        **ALPHA_LABELS,
    )
    ends = table_of(
        f"The top portfolio against the bottom, {title}",
        spreads["model", "sharpe_gap", "sharpe_gap_se", "sharpe_gap_p"].drop_nulls(),
        columns_of("portfolios"),
        "The top one's Sharpe ratio less the bottom one's, with a two-sided test.",
        sharpe_gap="gap in Sharpe ratio",
        sharpe_gap_se="s.e.",
        sharpe_gap_p="p",
    )
    alphas, loadings = (
        subject.portfolio_table(table).filter(source="portfolios")
        for table in ("alphas", "loadings")
    )
    return scoped(
        subject,
        Scope(Forecasts.PICK, Costs.BEFORE, rule.description),
        gross,
        *scoped(subject, Scope(Forecasts.PICK, Costs.BOTH, rule.description), net),
        ends,
        *alpha_tables(subject, alphas, loadings, ["model"], rule.description),
        *figures.returns_by_quantile(subject),
        *figures.long_short(subject),
        *figures.legs(subject),
        *figures.quantile_returns(subject),
    )


def _capacity(subject: Subject) -> list[Part]:
    """The figures of capacity, and with price impact its table."""
    source = subject.portfolio_table("capacity").filter(pl.col("capital") > 0)
    source = source.drop_nulls(["sharpe", "net_sharpe", "net_t"]).sort(
        "capital", maintain_order=True
    )
    capitals = source["capital"].unique(maintain_order=True)
    rows = [
        [
            model,
            *(f"{own[name][0]:z.2f}" for name in ("sharpe", "sharpe_before_impact")),
            *(with_t(Unit.RATIO, ratio, t) for ratio, t in own["net_sharpe", "net_t"].rows()),
            _amount(own["break_even_capital"][0], 3),
        ]
        for (model,), own in source.partition_by("model", as_dict=True).items()
    ]
    header = ["model", "before costs", "no impact", *(_amount(c, 15) for c in capitals)]
    table = Table(
        "The Sharpe ratio at each capital",
        [*header, "break-even capital"],
        rows,
        "Capital is for each leg. In brackets is the t of the mean return. "
        "If that is small without much capital, the break-even capital may well be zero.",
        groups=(("", 2), ("after costs, at a capital of", len(capitals) + 1), ("", 1)),
        source=source,
    )
    rule = subject.shown_rule.description
    scope = Scope(Forecasts.PICK, Costs.BOTH, rule, at_every_capital=True)
    return scoped(subject, scope, *figures.capacity(subject), table)


def _amount(value: float | None, digits: int) -> str:
    return "" if value is None else f"{float(f'{value:.{digits}g}'):,.15g}"


def _fill(view: View, study: ShownStudy) -> None:
    view.lead = "Firms are sorted on the validated forecasts each month."
    subject = choose(view, choose_portfolios(view, choose_pick(view, Subject(study))), SCALE)
    view.parts = [*_capacity(subject), *_parts(subject), *figures.decay(subject)]


def _sections(study: ShownStudy) -> list[Section]:
    if (length := study.usual_length) is None:
        return []
    portfolios = study.details.portfolios
    rules = dict.fromkeys([portfolios.rules[0], *portfolios.plain_rules])
    first, *others = (Subject(study, validation=length, rule=rule) for rule in rules)
    tradable = non_empty(*sharpe_table(study), *_capacity(first), *figures.decay(first))
    parts = [part for subject in (first, *others) for part in _parts(subject)]
    return [Section(tradable), Section(parts, "Returns, costs and alphas")]


PORTFOLIOS = Page(
    path="portfolios",
    title="Portfolios",
    question=Question.TRADABLE,
    fill=_fill,
    applies=lambda study: study.lengths,
    needs=NEEDS_A_PICK,
    sections=_sections,
)
