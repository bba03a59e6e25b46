"""The page "Cross-section": where and when the validated forecasts work."""

import polars as pl

from hyperlens.common.columns import Unit, in_unit
from hyperlens.common.table_formats import format_cell
from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import cross_section as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    PICK,
    scoped,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import SCORE_LABELS, Part, Table, table_of, with_t
from hyperlens_dashboards.pages.choosing import choose_pick
from hyperlens_dashboards.pages.protocol import NEEDS_A_PICK, Page, Question, Section

_ENDS = {"bottom 30%": "lowest 30%", "top 30%": "highest 30%", "H-L": "H-L"}


def _decile_table(deciles: pl.DataFrame) -> Table:
    rows = []
    for (model, by), own in deciles.group_by("model", "by", maintain_order=True):
        ends = [own.filter(decile=decile).row(0, named=True) for decile in _ENDS]
        spread = ends[-1]
        rows.append(
            [
                *(model, by),
                *(with_t(Unit.R2, end["r2_from_selection"], end["dm_selection"]) for end in ends),
                with_t(Unit.R2, spread["r2_oos"], spread["t"]),
                format_cell(Unit.R2, spread["r2_from_mean"]),
                format_cell(Unit.P_VALUE, spread["mr_studentised_p"]),
                format_cell(Unit.P_VALUE, spread["mr_falling_studentised_p"]),
            ]
        )
    header = ["model", "by", *_ENDS.values(), "H-L", "the mean's part", "rising p", "falling p"]
    groups = (("", 2), ("R² from selection (%)", 3), ("the whole R² (%)", 4))
    caption = (
        "In brackets is the t. Selection shows where a model tells firms apart. The whole R² is "
        "higher where returns vary less, even for the mean return alone, so it is no evidence of "
        "skill in large firms. A small p says that the whole R² rises, or falls, with every decile."
    )
    return Table("Small against large", header, rows, caption, 2, groups, source=deciles)


def _country_table(countries: pl.DataFrame) -> Table:
    caption = "Each figure is among that country's firms alone. The t is that of the information."
    shown = countries.select("country", pl.exclude("country", "information_se"))
    return table_of("Each country", shown, columns_of("countries"), caption, 2, **SCORE_LABELS)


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
    return scoped(
        subject,
        PICK,
        *figures.countries(subject),
        *scoped(subject, PICK.of_metric("sharpe"), _country_table(subject.table("countries"))),
        *figures.r2_by_decile(subject),
        *figures.firm_percentiles(subject),
        *figures.firm_violins(subject),
        *figures.firms_by_size(subject),
        *figures.correlations(subject),
        *figures.r2_by_year(subject)[:1],
        *figures.information_by_year(subject),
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
    return [Section(parts, "Where and when the picks work")]


CROSS_SECTION = Page(
    path="cross-section",
    title="Cross-section",
    question=Question.TRADABLE,
    fill=_fill,
    applies=lambda study: study.lengths,
    needs=NEEDS_A_PICK,
    sections=_sections,
)
