"""The figures of the panel itself."""

from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    PANEL,
)
from hyperlens_dashboards.catalogue.spec import figure
from hyperlens_dashboards.figures import data, features
from hyperlens_dashboards.layout.parts import Charts


@figure("firms_by_month", scope=PANEL)
def firms_by_month(subject: Subject) -> Charts:
    """The number of firms in each month."""
    yield data.firms_over_time(subject.study.details.manifest.data)


@figure("return_histogram", scope=PANEL)
def return_histogram(subject: Subject) -> Charts:
    """The distribution of returns."""
    yield data.return_histogram(subject.study.details.manifest.data)


@figure("missing_values", scope=PANEL)
def missing_values(subject: Subject) -> Charts:
    """The share of each feature that is missing, by year."""
    yield data.missing_by_year(subject.study.details.manifest.data)


@figure("feature_correlations", scope=PANEL)
def feature_correlations(subject: Subject) -> Charts:
    """How the features are related."""
    yield features.correlation_map(subject.study.table("feature_correlations"))
