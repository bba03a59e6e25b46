"""The figures of where and when the validated forecasts work."""

import itertools

import polars as pl

from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.spec import of_all_picks
from hyperlens_dashboards.figures import cross_section
from hyperlens_dashboards.figures.style import METRICS
from hyperlens_dashboards.layout.parts import Charts, keyed

_R2_METRICS = {"R²": METRICS["r2_oos"], "Selection R²": METRICS["r2_from_selection"]}
_BY_DECILE = {
    "r2_oos": "The mean return alone has a higher R² where returns vary less.",
    "r2_from_selection": "A falling line means that the skill is where trading is dear.",
}
_DECILE = pl.col("decile").str.contains(r"^\d+$")


@of_all_picks("r2_by_decile")
def r2_by_decile(subject: Subject) -> Charts:
    """R² and its part from selection, by decile of size and of volume."""
    for by, (title, metric) in itertools.product(("size", "volume"), _R2_METRICS.items()):
        chart = cross_section.lines_by_model(
            subject.table("deciles").filter(_DECILE, by=by),
            *("decile", metric.column, subject.study.colours),
            (f"{title} by {by}", f"Decile of {by} (1 is lowest)", metric.axis),
            f"Firms are sorted anew each month. {_BY_DECILE[metric.column]}",
        )
        yield keyed(chart, by=by, metric=metric.column)


@of_all_picks("r2_by_year")
def r2_by_year(subject: Subject) -> Charts:
    """R² and its part from selection, year by year."""
    years = subject.table("periods").filter(pl.col("period").str.contains(r"^\d"))
    for title, metric in _R2_METRICS.items():
        chart = cross_section.lines_by_model(
            years,
            *("period", metric.column, subject.study.colours),
            (f"{title} by year", "", metric.axis),
            "Each year has its own denominator, so a calm year can stand out with a small gain.",
        )
        yield keyed(chart, metric=metric.column)


@of_all_picks("information_by_year")
def information_by_year(subject: Subject) -> Charts:
    """Each year's part of the information. The warning of a single good year names the highest."""
    years = subject.table("periods").filter(pl.col("period").str.contains(r"^\d"))
    if "information" in years:  # An older snapshot lacks it.
        share = pl.col("months") / pl.col("months").sum().over("model")
        yield cross_section.lines_by_model(
            years.with_columns(part=pl.col("information") * share),
            *("period", "part", subject.study.colours),
            ("Information by year", "", "Part of the information (% a month)"),
            "Does it come from a few good years? A model's points add up to its information.",
        )


@of_all_picks("countries")
def countries(subject: Subject) -> Charts:
    """Each pick's information within each country."""
    yield cross_section.by_country(subject.table("countries"), subject.study.colours)


@of_all_picks("firm_percentiles")
def firm_percentiles(subject: Subject) -> Charts:
    """Percentiles of firms' own R²."""
    yield cross_section.firm_percentiles(subject.table("firms"), subject.study.colours)


@of_all_picks("firm_violins")
def firm_violins(subject: Subject) -> Charts:
    """The whole distribution of firms' own R²."""
    yield cross_section.firm_violins(subject.table("firm_percentiles"), subject.study.colours)


@of_all_picks("firms_by_size")
def firms_by_size(subject: Subject) -> Charts:
    """Firms' own R², by their usual size."""
    yield cross_section.lines_by_model(
        subject.table("firms_by_size").cast({"decile": pl.String}),
        *("decile", "r2_mean", subject.study.colours),
        ("Firms' own R², by size", "Decile of usual size (1 is smallest)", METRICS["r2_oos"].axis),
        "The mean of firms' own R². Each firm stays in one group, that of its mean rank by size.",
    )


@of_all_picks("correlations")
def correlations(subject: Subject) -> Charts:
    """How far the models' forecasts agree."""
    yield cross_section.correlations(
        subject.table("comparisons").filter(other_validation_months=subject.validation)
    )
