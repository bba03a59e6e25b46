"""The sections on the specifications, and on portfolios with their alphas and costs."""

from collections.abc import Iterator

import polars as pl

from hyperlens.appendix.draft import ALL, Draft, WantedFigure, named
from hyperlens.appendix.sections.skill import leading_model
from hyperlens.appendix.tables.wording import in_a_sentence
from hyperlens.common.columns import Unit
from hyperlens.common.significance import CRITICAL_T

_OF_A_PORTFOLIO = "mean t sharpe turnover net_mean net_sharpe alpha alpha_t net_alpha net_alpha_t"
_ROWS = {"portfolio": "H-L", "weighting": "equal"}


def specifications(draft: Draft) -> Iterator[str]:
    """Yield the paragraph on how far the result depends on the design and the portfolio rule."""
    if not draft.details.is_swept:
        draft.lacking["the specification curve"] = "design or portfolios.rules"
        return
    forks = draft.results.table("forks").filter(pl.col("outcome").is_in(["sharpe", "net_sharpe"]))
    if forks.is_empty() or draft.value("scorecard", "holds_share", model=ALL) is None:
        if not draft.left_out:  # Else it may only be these models that have none.
            draft.lacking["the specification curve"] = (
                "design or portfolios.rules, with several values"
            )
        return
    note = (
        "Each dot is the annualised Sharpe ratio of one specification, before costs, in rising "
        "order, with its confidence interval. Its colour says whether the mean return differs "
        "significantly from zero, without allowing for the search. The marks below it show the "
        "choices that gave it."
    )
    wanted = WantedFigure(
        "specification_curve", {"outcome": "sharpe"}, "The specification curve", note
    )
    draft.figure("specification-curve", wanted)
    count, gross, net = (
        draft.number("scorecard", column, model=ALL)
        for column in ("specifications", "holds_share", "net_holds_share")
    )
    sentences = [
        r"A \emph{specification} is one pick, under one design, traded under one rule.",
        f"The study has {count} of them. The mean return of the portfolio has a $t$-statistic "
        f"above {draft.fact('critical_t', CRITICAL_T, Unit.RATIO)} in {gross} of them before "
        f"costs, and in {net} after costs.",
        "These shares are descriptions and not tests, since all specifications use the same "
        "months.",
    ]
    table = draft.study_table("forks", forks)
    if len(first := forks.filter(outcome="sharpe")):
        among = "For the models shown, as in the figure" if draft.left_out else "In this sample"
        choice = first["choice"][0]
        change = draft.number("forks", "importance", outcome="sharpe", choice=choice)
        sentences.append(
            f"{among}, the choice that moves the Sharpe ratio most is "
            f"\\emph{{{in_a_sentence(choice)}}}, by {change} on average ({table})."
        )
    yield " ".join(sentences)


def portfolios(draft: Draft) -> Iterator[str]:
    """Yield the paragraphs on the long-short portfolios, their alphas and their capacity."""
    study = draft.details.manifest.study
    rows = draft.rows("portfolios", portfolio="H-L").filter(pl.col("model").is_in(draft.models))
    if not draft.details.manifest.factors:
        draft.lacking["alphas against factor models"] = "data.factors"
    if "impact" not in study.get("portfolios", {}):
        draft.lacking["price impact and capacity"] = "portfolios.impact"
    if not rows["mean"].count():
        if draft.validation is None:
            draft.lacking["portfolios"] = "schedule.validation"
        else:
            yield "No model here has a pick whose portfolios can be measured."
        return
    draft.define_all("portfolios", rows, ["model", *_ROWS], _OF_A_PORTFOLIO)
    yield " ".join(_long_short(draft, draft.study_table("portfolios", rows)))
    note = "The running sum of monthly returns, with equal weights and before costs."
    caption, options = "The top portfolio minus the bottom", {"validation": draft.validation}
    draft.figure("long-short", WantedFigure("long_short", options, caption, note))
    alphas = draft.rows("alphas", source="portfolios").filter(pl.col("model").is_in(draft.models))
    if len(alphas):
        yield " ".join(_alphas(draft, draft.study_table("alphas", alphas)))
    capacity = draft.rows("capacity", **vars(draft.details.portfolios.rules[0]))
    if capacity["net_mean"].count():
        yield " ".join(_after_costs(draft, capacity))


def _long_short(draft: Draft, table: str) -> Iterator[str]:
    yield (
        f"Each month, firms are sorted on each pick. {table} gives the return of the top portfolio "
        "minus the bottom. Its $t$-statistics do not allow for the search."
    )
    row = {"model": leading_model(draft)} | _ROWS
    if draft.value("portfolios", "t", **row) is not None:
        mean, t, net = (draft.number("portfolios", c, **row) for c in ("mean", "t", "net_mean"))
        yield (
            f"With equal weights, the pick of {named(row['model'])} has a mean return of {mean} a "
            f"year before costs ($t$-statistic~{t}), and of {net} after them."
        )
    row["weighting"] = "value"
    if draft.value("portfolios", "t", **row) is not None:
        mean, t, net = (draft.number("portfolios", c, **row) for c in ("mean", "t", "net_mean"))
        yield f"With value weights, it has {mean} ($t$-statistic~{t}) and {net}."
    if not draft.has_skill:
        yield "Without evidence of skill, these returns may be luck."


def _alphas(draft: Draft, table: str) -> Iterator[str]:
    yield f"{table} gives the alphas under each factor model."
    row = {"model": leading_model(draft)} | _ROWS
    if draft.value("portfolios", "net_alpha_t", **row) is not None:
        gross, t, net, net_t = (
            draft.number("portfolios", column, **row)
            for column in ("alpha", "alpha_t", "net_alpha", "net_alpha_t")
        )
        yield (
            "Against all of the study's factors, the equal-weighted portfolio of "
            f"{named(row['model'])} has an alpha of {gross} a year before costs "
            f"($t$-statistic~{t}), and of {net} after them ($t$-statistic~{net_t})."
        )


def _after_costs(draft: Draft, capacity: pl.DataFrame) -> Iterator[str]:
    table = draft.study_table("capacity", capacity, rule="first")
    yield f"{table} splits the costs of the study's first rule by kind."
    passed = draft.value("hurdles", "passed", model=ALL, hurdle="net")
    p = draft.p("hurdles", "p", model=ALL, hurdle="net")
    if passed and draft.has_skill:
        model = draft.value("hurdles", "of_model", model=ALL, hurdle="net")
        yield f"The pick of {named(model)} has a significant mean return after them ({p})."
    elif passed is False:
        yield f"No pick has a significant mean return after them ({p})."
    yield "The costs are the study's assumptions, and not those of actual trades."
