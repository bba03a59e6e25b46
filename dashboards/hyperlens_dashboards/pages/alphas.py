"""The tables of alphas and loadings, which three pages show for their own portfolios."""

import polars as pl

from hyperlens_dashboards.layout.parts import Part, Table, non_empty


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


def _with_t(estimate: pl.Expr, t: str) -> pl.Expr:
    return pl.struct(estimate=estimate, t=t).map_elements(
        lambda row: "" if None in row.values() else f"{row['estimate']:z.2f} ({row['t']:z.1f})",
        pl.String,
    )


def alpha_tables(alphas: pl.DataFrame, loadings: pl.DataFrame, labels: list[str]) -> list[Part]:
    """The alphas under each factor model, and the loadings under the last, by these `labels`."""
    if alphas.is_empty():
        return []
    last = alphas["factor_model"][-1]
    yearly, caption = pl.col("alpha") * 100, "Newey-West's t is in brackets."
    return non_empty(
        _grid(
            "Alphas (% a year)",
            alphas,
            "factor_model",
            _with_t(yearly, "alpha_t"),
            labels,
            f"Before costs. {caption}",
        ),
        _grid(
            f"Loadings ({last})",
            loadings.filter(factor_model=last),
            "factor",
            _with_t(pl.col("loading"), "t"),
            labels,
            caption,
        ),
    )
