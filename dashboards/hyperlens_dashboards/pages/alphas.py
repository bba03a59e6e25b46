"""The tables of alphas and loadings, which three pages show for their own portfolios."""

import polars as pl

from hyperlens.common.columns import Unit
from hyperlens.common.text import listed
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    Costs,
    Forecasts,
    Scope,
    scoped,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.parts import Part, Table, with_t

ALPHA_COLUMNS = ("alpha", "alpha_t", "net_alpha", "net_alpha_t")
ALPHA_LABELS = {"alpha": "gross alpha", "alpha_t": "gross t", "net_alpha_t": "net t"}


def describe_alphas(study: ShownStudy, rows: pl.DataFrame) -> str:
    """For the caption of a table with `ALPHA_COLUMNS`: its factor model, if it has alphas."""
    if not rows["alpha"].count():
        return ""
    model, factors = rows["factor_model"].max(), listed(study.details.manifest.factors, 12)
    against = f"all factors ({factors})" if model in (None, "all") else f"{model!s} ({factors})"
    return f" Alphas are against {against}: gross is before costs, and net after."


def _grid(
    title: str, rows: pl.DataFrame, across: str, cell: pl.Expr, labels: list[str], caption: str
) -> Table:
    columns, cells = rows[across].unique(maintain_order=True).to_list(), []
    for key, part in rows.group_by(labels, maintain_order=True):
        by_column = dict(part.select(across, cell).rows())
        cells.append(
            [*(str(value or "") for value in key), *(by_column.get(c) or "" for c in columns)]
        )
    return Table(title, [*labels, *columns], cells, caption, len(labels), source=rows)


def _with_t(estimate: str, unit: Unit, t: str) -> pl.Expr:
    def cell(row: dict[str, float | None]) -> str:
        return with_t(unit, row["estimate"], row["t"])

    return pl.struct(estimate=estimate, t=t).map_elements(cell, pl.String)


def alpha_tables(
    subject: Subject,
    alphas: pl.DataFrame,
    loadings: pl.DataFrame,
    labels: list[str],
    rule: str = "",
) -> list[Part]:
    """The alphas under each factor model, and the loadings under the last, by these `labels`."""
    if alphas.is_empty():
        return []
    last, caption, parts = alphas["factor_model"][-1], "Newey-West's t is in brackets.", []
    for costs, column in ((Costs.BEFORE, "alpha"), (Costs.AFTER, "net_alpha")):
        title, cell = (
            f"Alphas {costs.value} (% a year)",
            _with_t(column, Unit.RETURN, f"{column}_t"),
        )
        table = _grid(title, alphas.drop_nulls(column), "factor_model", cell, labels, caption)
        parts += scoped(subject, Scope(Forecasts.PICK, costs, rule), table)
    rows, cell = loadings.filter(factor_model=last), _with_t("loading", Unit.RATIO, "t")
    table = _grid(f"Loadings ({last})", rows, "factor", cell, labels, caption)
    return parts + scoped(subject, Scope(Forecasts.PICK, Costs.BEFORE, rule), table)
