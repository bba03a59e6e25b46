"""The figures of the answer: all models side by side, the haircuts, and the parts of R²."""

from dataclasses import replace

import numpy as np

from hyperlens_dashboards.catalogue.options import METRIC, Subject
from hyperlens_dashboards.catalogue.scope import (
    PICK,
    Costs,
    Forecasts,
    Scope,
)
from hyperlens_dashboards.catalogue.spec import figure
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures import parts_of_r2, sensitivity
from hyperlens_dashboards.figures.haircuts import steps_down
from hyperlens_dashboards.figures.style import METRICS
from hyperlens_dashboards.layout.parts import Charts


def shown_picks(study: ShownStudy) -> Subject:
    """The picks that the scorecard is of: at its validation length, and under the first design."""
    months = study.table("scorecard")["validation_months"][0]
    return Subject(study.with_design(study.details.designs[0].labels), validation=months or 0)


@figure("r2_parts", options=[METRIC])
def r2_parts(subject: Subject) -> Charts:
    """Where each model's validated R² comes from."""
    chart = parts_of_r2.r2_parts(subject.study.table("scorecard")[:-1])
    yield chart and replace(chart, scope=PICK.describe(shown_picks(subject.study)))


@figure(
    "models",
    scope=lambda subject, _: Scope(Forecasts.GRID_AND_PICKS).of_metric(subject.metric),
    options=[METRIC],
)
def all_models(subject: Subject) -> Charts:
    """Every model's grid as a box plot, with what validation picked."""
    study, metric = subject.study, subject.metric
    oracle = (study.results.oracle() or {}).get(metric)
    oracle = oracle if oracle is not None and np.isfinite(oracle) else None
    validated = study.of_design("validated")
    yield sensitivity.side_by_side(
        study.configs,
        validated,
        study.colours,
        METRICS[metric],
        oracle,
        study.of_mean(metric),
        most_dots=subject.most_dots,
    )


@figure("haircuts")
def haircuts(subject: Subject) -> Charts:
    """Each model's Sharpe ratio, from its best in hindsight to its pick after costs."""
    study = subject.study
    chart = steps_down(study.table("haircuts"), study.colours)
    scope = Scope(Forecasts.BEST_AND_PICK, Costs.BOTH, "deciles").describe(shown_picks(study))
    yield chart and replace(chart, scope=scope)
