"""The figures of validation through time: CSSED curves, choices and remedies."""

from functools import partial

from hyperlens_dashboards.catalogue.options import VALIDATION, Subject
from hyperlens_dashboards.catalogue.scope import (
    Forecasts,
    Scope,
)
from hyperlens_dashboards.catalogue.spec import FigureSpec, figure
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures import choices, over_time
from hyperlens_dashboards.figures.remedies import over_winner
from hyperlens_dashboards.figures.sensitivity import drawable
from hyperlens_dashboards.layout.parts import Charts

_of_a_model = partial(
    figure, options=[VALIDATION], takes_design=True, models=lambda study: list(study.models)
)


@_of_a_model(
    "validated_cssed",
    scope=Scope(Forecasts.PICK, of_every_model=True),
    takes_years=True,
    applies=lambda study: study.lengths,
)
def validated_cssed(subject: Subject) -> Charts:
    """The CSSED curves of all models' picks."""
    study = subject.study
    return over_time.validated_cssed(
        study.results, subject.validation, study.colours, study.design, subject.span
    )


def _picks_instead(study: ShownStudy, model: str | None) -> FigureSpec | None:
    """A search has no grid to draw, only what it picked."""
    return validated_cssed if study.lengths and model not in study.grids else None


@_of_a_model(
    "cssed", scope=Scope(Forecasts.GRID_AND_PICKS), takes_years=True, stand_in=_picks_instead
)
def grid_cssed(subject: Subject) -> Charts:
    """A model's grid as a fan of CSSED curves."""
    study, rows = subject.study, subject.study.configs[subject.model]
    if len(drawable(rows)):
        yield from over_time.grid_cssed(
            study.results, subject.model, rows, subject.colour, study.design, subject.span
        )


@_of_a_model("choices", scope=Scope(Forecasts.PICKS))
def chosen_values(subject: Subject) -> Charts:
    """The value of each hyperparameter that each refit chose."""
    study, name = subject.study, subject.model
    for key in study.models[name].varied if len(study.selected(name)) else ():
        yield choices.choices(study.results, name, key, subject.colour, study.design)


@_of_a_model("coefficients", scope=Scope(Forecasts.PICKS))
def coefficients(subject: Subject) -> Charts:
    """How many features a sparse linear model's pick uses at each refit."""
    if subject.study.models[subject.model].family in ("lasso", "enet"):
        yield choices.coefficient_counts(subject.study.selected(subject.model), subject.colour)


@figure(
    "remedies",
    scope=Scope(Forecasts.REMEDIES),
    options=[VALIDATION],
    takes_design=True,
    applies=lambda study: study.has_remedies,
)
def remedies(subject: Subject) -> Charts:
    """Each remedy's R² less that of validation's winner."""
    rows, colours = subject.table("remedies"), subject.study.colours
    yield over_winner(rows, "r2_over_winner", "R²", colours)
    yield over_winner(rows, "r2_selection_over_winner", "R² from selection", colours)
