"""The figures of whether a forecast is new."""

from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    PICK,
    Costs,
    Forecasts,
    Scope,
)
from hyperlens_dashboards.catalogue.spec import of_all_picks
from hyperlens_dashboards.figures import novelty as figures
from hyperlens_dashboards.layout.parts import Charts, keyed


@of_all_picks("novelty")
def novelty(subject: Subject) -> Charts:
    """Each pick's information, and what is left of it beyond each baseline."""
    yield figures.beyond_baselines(subject.table("novelty"), subject.table("validated"))


def of_first_rule(subject: Subject) -> Scope:
    """The scope of picks that are traded under the study's first rule, before costs."""
    rule = subject.study.details.portfolios.rules[0]
    return Scope(Forecasts.PICK, Costs.BEFORE, rule.description)


@of_all_picks("anomalies", scope=lambda subject, _: of_first_rule(subject))
def anomalies(subject: Subject) -> Charts:
    """Where each pick's Sharpe ratio stands among those of the known anomalies."""
    study = subject.study
    rule = study.details.portfolios.rules[0].description
    yield figures.among_anomalies(
        subject.table("anomalies"), study.table("anomaly_sharpes"), study.colours, rule
    )


@of_all_picks("comparisons", scope=lambda _, chart: PICK.of_metric(str(chart.keys["of"])))
def comparisons(subject: Subject) -> Charts:
    """Model against model: who adds to whom, and who has the higher Sharpe ratio and accuracy."""
    pairs = subject.table("comparisons").filter(other_validation_months=subject.validation)
    for name, test in figures.COMPARISONS.items():
        yield keyed(figures.comparison_matrix(pairs, test), of=name)
