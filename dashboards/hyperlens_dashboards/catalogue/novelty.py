"""The figures of whether a forecast is new."""

from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.spec import of_all_picks
from hyperlens_dashboards.figures import novelty as figures
from hyperlens_dashboards.layout.parts import Charts, keyed


@of_all_picks("novelty")
def novelty(subject: Subject) -> Charts:
    """Each pick's information, and what is left of it beyond each baseline."""
    yield figures.beyond_baselines(subject.table("novelty"), subject.table("validated"))


@of_all_picks("anomalies")
def anomalies(subject: Subject) -> Charts:
    """Where each pick's Sharpe ratio stands among those of the known anomalies."""
    study = subject.study
    rule = study.details.portfolios.rules[0].description
    yield figures.among_anomalies(
        subject.table("anomalies"), study.table("anomaly_sharpes"), study.colours, rule
    )


@of_all_picks("comparisons")
def comparisons(subject: Subject) -> Charts:
    """Model against model: who adds to whom, and who has the higher Sharpe ratio and accuracy."""
    pairs = subject.table("comparisons").filter(other_validation_months=subject.validation)
    for name, test in figures.COMPARISONS.items():
        yield keyed(figures.comparison_matrix(pairs, test), of=name)
