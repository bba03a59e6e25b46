"""The page "Volatility": calibration and double sorts."""

from hyperlens_dashboards.figures import volatility
from hyperlens_dashboards.layout.parts import Part, Table, non_empty, table_of
from hyperlens_dashboards.pages.analysis import ShownPick, analysis_page


def _parts(pick: ShownPick) -> list[Part]:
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
            rows[shown],
            "Long minus short, annualised. A double sort gives each leg the same mix of "
            "volatilities. A measure that covers only some firms has a single sort on those too.",
            2,
            firm_share="firms covered",
            sharpe="Sharpe",
            net_sharpe="net Sharpe",
        )
        for (weighting,), rows in spreads.group_by("weighting", maintain_order=True)
    )
    return non_empty(
        volatility.calibration(deciles, pick.colour),
        volatility.deciles_by_year(deciles),
        volatility.risk_and_return(pick.table("risk_return")),
        *sorts,
        _volatility_grid(pick) if len(deciles) else None,
    )


def _volatility_grid(pick: ShownPick) -> Table | None:
    if pick.model not in pick.study.grids:
        return None
    scores = ("log_likelihood", "likelihood_gain", "risk_return", "sharpe")
    shown = pick.table("configs").select(
        "config",
        *pick.study.models[pick.model].varied,
        *(*scores, "sharpe_independent", "sharpe_dependent"),
    )
    labels = {"sharpe": "Sharpe, single", "risk_return": "risk-return correlation"}
    labels |= {"sharpe_independent": "independent", "sharpe_dependent": "dependent"}
    caption = "The gain is over the best constant variance. Sharpe ratios are equal-weighted."
    return table_of("Does it hold across the grid?", shown, caption, 1, **labels)


VOLATILITY = analysis_page(
    path="volatility",
    title="Volatility",
    lead="Whether volatility is forecast well, and what sorting on it as well is worth.",
    tables=("risk_return",),
    parts=_parts,
)
