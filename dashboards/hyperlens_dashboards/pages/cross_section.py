"""The page "Cross-section": where and when the validated forecasts work."""

import polars as pl

from hyperlens.common.columns import Unit, in_unit
from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import cross_section as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, Table, non_empty, table_of
from hyperlens_dashboards.pages.choosing import choose_pick
from hyperlens_dashboards.pages.protocol import Page, Question, Section, pick_lead


def _decile_table(deciles: pl.DataFrame) -> Table | None:
    if deciles.is_empty():
        return None
    keys, ends = ["model", "by"], {"bottom 30%": "r2_bottom", "top 30%": "r2_top"}
    spread = deciles.filter(decile="H-L").select(
        *keys,
        "r2_oos",
        "t",
        "mr_studentised_p",
        "mr_falling_studentised_p",
        "r2_from_selection",
        "dm_selection",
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
    labels |= {"r2_from_selection": "H-L from selection", "dm_selection": "its t"}
    return table_of(
        "Small against large",
        table.hstack(spread.drop(keys)),
        columns_of("deciles") | in_unit(Unit.R2, *ends.values()),
        caption,
        2,
        **labels,
    )


def _benchmark_table(validated: pl.DataFrame, periods: pl.DataFrame) -> Table:
    table = validated[
        "model",
        "r2_oos",
        "r2_pooled",
        "r2_monthly_mean",
        "r2_demeaned",
        "r2_vs_mean",
        "dm_vs_mean",
        "r2_prevailing",
        "dm_prevailing",
    ]
    for period in ("recession", "expansion"):
        in_period = periods.filter(period=period).select(
            "model", pl.col("r2_oos").alias(f"r2_{period}")
        )
        table = table.join(in_period, on="model", how="left", maintain_order="left")
    labels = {"r2_oos": "R²", "r2_pooled": "pooled", "r2_monthly_mean": "mean of monthly"}
    labels |= {"r2_vs_mean": "against the pooled mean", "dm_vs_mean": "DM against it"}
    labels |= {"r2_prevailing": "against each firm's mean", "dm_prevailing": "DM against that"}
    labels["r2_demeaned"] = "against each month's mean"
    labels |= {"r2_recession": "in recessions", "r2_expansion": "outside them"}
    caption = (
        "The pooled mean is that of all firms before each refit: the benchmark to beat. A firm's "
        "own mean so far is so noisy that even random forecasts beat it, so its DM shows no "
        "skill."
    )
    return table_of(
        "R² in other measures",
        table,
        columns_of("validated") | in_unit(Unit.R2, "r2_recession", "r2_expansion"),
        caption,
        1,
        **labels,
    )


def _size_sort_table(sorts: pl.DataFrame) -> Table:
    caption = (
        "Firms are split at the median size, and at the characteristic's percentiles 30 and 70. "
        "The first R² is of the value-weighted portfolio's return; the others are of its firms'."
    )
    labels = {"r2_portfolio": "portfolio's R²", "r2_oos": "firms' R²", "dm_selection": "its t"}
    labels["r2_from_selection"] = "from selection"
    return table_of(
        "Sorts on size and a characteristic", sorts, columns_of("size_sorts"), caption, 4, **labels
    )


def _parts(subject: Subject) -> list[Part]:
    return non_empty(
        *figures.r2_by_decile(subject),
        *figures.firm_percentiles(subject),
        *figures.firm_violins(subject),
        *figures.firms_by_size(subject),
        *figures.correlations(subject),
        *figures.r2_by_year(subject),
        _decile_table(subject.table("deciles")),
        _size_sort_table(subject.table("size_sorts")),
        _benchmark_table(subject.table("validated").filter(status="ok"), subject.table("periods")),
    )


def _fill(view: View, study: ShownStudy) -> None:
    view.lead = "Where and when the validated forecasts work."
    view.parts = _parts(choose_pick(view, Subject(study)))


def _sections(study: ShownStudy) -> list[Section]:
    if (length := study.usual_length) is None:
        return []
    parts = _parts(Subject(study, validation=length))
    return [Section(Question.TRADABLE, "Cross-section", pick_lead(study, length), parts)]


CROSS_SECTION = Page(
    path="cross-section",
    title="Cross-section",
    fill=_fill,
    applies=lambda study: study.lengths,
    sections=_sections,
)
