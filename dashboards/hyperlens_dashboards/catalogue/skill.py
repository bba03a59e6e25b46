"""The figures of the answer: all models side by side, the haircuts, and the parts of R²."""

from dataclasses import replace

import numpy as np

from hyperlens_dashboards.catalogue.options import METRIC, Subject
from hyperlens_dashboards.catalogue.spec import figure
from hyperlens_dashboards.figures import parts_of_r2, sensitivity
from hyperlens_dashboards.figures.haircuts import steps_down
from hyperlens_dashboards.figures.style import METRICS
from hyperlens_dashboards.layout.parts import Charts


@figure("r2_parts", options=[METRIC])
def r2_parts(subject: Subject) -> Charts:
    """Where each model's validated R² comes from."""
    yield parts_of_r2.r2_parts(subject.study.table("scorecard")[:-1])


@figure("models", options=[METRIC])
def all_models(subject: Subject) -> Charts:
    """Every model's grid as a box plot, with what validation picked."""
    study, metric = subject.study, subject.metric
    oracle = (study.results.oracle() or {}).get(metric)
    oracle = oracle if oracle is not None and np.isfinite(oracle) else None
    validated = study.of_design("validated")
    chart = sensitivity.side_by_side(
        study.configs, validated, study.colours, METRICS[metric], oracle, study.of_mean(metric)
    )
    note = " The dots are of all designs, the marks of the first." if study.design_note else ""
    yield chart and replace(chart, caption=chart.caption + note)


@figure("haircuts")
def haircuts(subject: Subject) -> Charts:
    """Each model's Sharpe ratio, from its best in hindsight to its pick after costs."""
    study = subject.study
    yield steps_down(study.table("haircuts"), study.colours, study.details.costs_note)
