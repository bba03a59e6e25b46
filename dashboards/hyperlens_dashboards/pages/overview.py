"""The study's tables, arranged for reading."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from hyperlens.common.table_formats import percent
from hyperlens.common.text import as_range, format_value, shorten_value
from hyperlens_dashboards.layout.parts import Table, table_of


def verdict_table(verdict: pl.DataFrame) -> Table:
    return Table(
        "Verdict", verdict.columns, list(map(list, verdict.rows())), cards=True, source=verdict
    )


def summary_table(summary: pl.DataFrame) -> Table:
    unused = [name for name in ("failed", "pending") if not summary[name].sum()]
    caption = (
        "Out-of-sample R² against a zero forecast. Its spread across configurations stands beside "
        "the standard error of the best one, and beside the spread of single nets across seeds."
    )
    labels = {f"r2_{name}": name for name in ("worst", "median", "best")}
    labels |= {
        "share_positive": "above zero",
        "r2_sd": "sd",
        "r2_se": "s.e.",
        "r2_seed_sd": "seed sd",
    }
    return table_of("Each grid's R²", summary.drop("family", *unused), caption, 1, **labels)


def snooping_table(snooping: pl.DataFrame) -> Table:
    caption = (
        "The naive p-value ignores the search; the reality check and SPA allow for it. PBO is how "
        "often the best on half the months is below median on the rest. Significant: Romano-Wolf "
        "at 5%. Confidence set: at 90%."
    )
    if snooping["picks_lost"].sum():
        caption += " Validated results that diverged or failed are left out."
    labels = {"r2_best": "best R²", "r2_validated": "validated R²", "spa_p": "SPA p", "pbo": "PBO"}
    return table_of(
        "Luck or skill?",
        snooping.drop("best_model", "best_config", "picks_lost"),
        caption,
        1,
        **labels,
    )


def regions_table(
    regions: Iterable[dict[str, Any]], levels: dict[str, list[Any]], metric: str
) -> Table:
    """A row per kind of corner, its values listed together."""
    grouped: dict[tuple[str, ...], list[str]] = {}
    for row in regions:
        given = (
            ""
            if row.get("second_value") is None
            else f"{row['hyperparameter']} {shorten_value(row['value'])}, and "
        )
        prefix = "second_" if given else ""
        later = {None: "", True: "held", False: "did not hold"}[row["held"]]
        key = (row["period"], row["kind"], given, row[f"{prefix}hyperparameter"], later)
        grouped.setdefault(key, []).append(row[f"{prefix}value"])
    rows = []
    for (period, kind, given, name, later), values in grouped.items():
        span = as_range(values, list(map(format_value, levels[name]))) or ", ".join(
            map(shorten_value, values)
        )
        rows.append([kind, f"{given}{name} {span}", period, later])
    caption = f"Safe: the {metric} is above zero whatever the rest. Lost: it never is."
    return Table(
        "Safe and lost corners",
        ["kind", "corner", "found on", "in the second half"],
        rows,
        caption,
        4,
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
    return Table(
        title, labels + columns * len(lengths), rows, caption, len(labels), groups, source=validated
    )


def decile_table(deciles: pl.DataFrame) -> Table | None:
    if deciles.is_empty():
        return None
    keys, ends = ["model", "by"], {"bottom 30%": "r2_bottom", "top 30%": "r2_top"}
    spread = deciles.filter(decile="H-L").select(
        *keys, "r2_oos", "t", "mr_studentised_p", "mr_falling_studentised_p"
    )
    table = spread[keys]
    for decile, name in ends.items():
        table = table.with_columns(deciles.filter(decile=decile)["r2_oos"].alias(name))
    caption = (
        "R² of the lowest and highest 30%, and of the top decile minus the bottom with its "
        "Newey-West t. A small p-value says that R² rises, or falls, with every decile."
    )
    labels = {"r2_bottom": "lowest 30%", "r2_top": "highest 30%", "r2_oos": "H-L"}
    labels |= {"mr_studentised_p": "rising p", "mr_falling_studentised_p": "falling p"}
    return table_of("Small against large", table.hstack(spread.drop(keys)), caption, 2, **labels)


def benchmark_table(validated: pl.DataFrame, periods: pl.DataFrame) -> Table:
    table = validated[
        "model", "r2_oos", "r2_pooled", "r2_monthly_mean", "r2_prevailing", "dm_prevailing"
    ]
    for period in ("recession", "expansion"):
        own = periods.filter(period=period).select("model", pl.col("r2_oos").alias(f"r2_{period}"))
        table = table.join(own, on="model", how="left", maintain_order="left")
    labels = {"r2_oos": "R²", "r2_pooled": "pooled", "r2_monthly_mean": "mean of monthly"}
    labels |= {"r2_prevailing": "against prevailing mean", "dm_prevailing": "its DM"}
    labels |= {"r2_recession": "in recessions", "r2_expansion": "outside them"}
    caption = (
        "The prevailing mean is each firm's own average return so far: a weaker benchmark than "
        "zero."
    )
    return table_of("R² in other measures", table, caption, 1, **labels)


def pairwise_table(pairs: pl.DataFrame) -> Table:
    names = pairs["model"].unique(maintain_order=True).to_list()
    dm = {
        (a, b): f"{t:.2f}"
        for a, b, t in pairs["model", "other_model", "dm"].drop_nulls().iter_rows()
    }
    rows = [[a, *(dm.get((a, b), "") for b in names)] for a in names]
    caption = (
        "Diebold-Mariano statistics; a positive one favours the row's model over the column's."
    )
    return Table("Model against model", ["", *names], rows, caption, source=pairs)
