"""The report's tables, as text."""

from dataclasses import dataclass

import polars as pl

from hyperlens.store.render import for_people, percent


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str
    text_columns: int = 1
    groups: tuple[tuple[str, int], ...] = ()  # A row above the header: (label, columns spanned).


_SUMMARY_NAMES = {
    "configs": "configurations",
    "r2_worst (%)": "worst R² (%)",
    "r2_median (%)": "median R² (%)",
    "r2_best (%)": "best R² (%)",
    "share_positive (%)": "above zero (%)",
}


def summary_table(summary: pl.DataFrame) -> Table:
    unused = [name for name in ("failed", "pending") if not summary[name].sum()]
    header, rows = for_people(summary.drop(unused))
    caption = (
        "Out-of-sample R² against a zero forecast, each month weighing the same. Constant "
        "configurations give every firm the same forecast in every month."
    )
    return Table(
        "Each grid in figures", [_SUMMARY_NAMES.get(h, h) for h in header], rows, caption, 2
    )


def validated_tables(validated: pl.DataFrame) -> list[Table]:
    """The core paper's Table 3, and for each family with searches its Tables 6 and 7."""
    tables = []
    on_grid = pl.col("method") == "grid"
    if len(grids := validated.filter(on_grid)):
        caption = (
            "DM is the Diebold-Mariano statistic against a zero forecast; beyond ±1.96 it is "
            "significant at 5%. The percentile places the result in the model's own grid."
        )
        tables.append(_by_length("Validated grids", grids, caption, percentile=True))
    for family in validated.filter(~on_grid)["family"].unique(maintain_order=True):
        caption = (
            "Rows differ in the range searched, or in how: every point of a grid, or Optuna from "
            "a uniform or a truncated normal prior. Each model's ranges are in its section."
        )
        own = validated.filter(pl.col("family") == family)
        tables.append(_by_length(f"Ways to search: {family}", own, caption, percentile=False))
    return tables


def _by_length(title: str, validated: pl.DataFrame, caption: str, *, percentile: bool) -> Table:
    lengths = validated["validation_months"].unique().sort().to_list()
    columns = ["R² (%)", "DM", *(["percentile"] if percentile else [])]
    labels = ["model"] if percentile else ["model", "method"]
    rows = []
    for _, own in validated.group_by("model", maintain_order=True):
        cells = list(own.select(labels).row(0))
        for row in own.sort("validation_months").iter_rows(named=True):
            ok, dm, place = row["status"] == "ok", row["dm"], row["grid_percentile"]
            cells += [
                percent(row["r2_oos"]) if ok and row["r2_oos"] is not None else row["status"],
                f"{dm:.2f}" if ok and dm is not None else "",
                "" if place is None else f"{100 * place:.0f}",
            ][: len(columns)]
        rows.append(cells)
    groups = (("", len(labels)), *((f"{months} months", len(columns)) for months in lengths))
    return Table(title, labels + columns * len(lengths), rows, caption, len(labels), groups)
