"""The page "Over time": CSSED curves, and what each refit chose."""

from hyperlens_dashboards.figures import over_time
from hyperlens_dashboards.figures.choices import choices
from hyperlens_dashboards.figures.sensitivity import drawable
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, non_empty
from hyperlens_dashboards.pages.protocol import Page
from hyperlens_dashboards.pages.study import ShownStudy, choose_length, choose_model


def over_time_parts(study: ShownStudy, name: str) -> list[Part]:
    """A model's grid as a fan of CSSED curves, and its choice of each hyperparameter."""
    results, rows, colour = study.results, study.configs[name], study.colours[name]
    fan = over_time.grid_cssed(results, name, rows, colour) if len(drawable(rows)) else []
    varied = study.models[name].varied if len(study.selected(name)) else []
    return non_empty(*fan, *(choices(results, name, key, colour) for key in varied))


def _fill(view: View, study: ShownStudy) -> None:
    view.parts = over_time_parts(study, choose_model(view, study, list(study.models)))
    if study.lengths:
        length = choose_length(view, study)
        view.parts += non_empty(*over_time.validated_cssed(study.results, length, study.colours))


OVER_TIME = Page(
    path="over-time",
    title="Over time",
    fill=_fill,
    applies=lambda study: study.lengths or len(study.table("configs", status="ok")),
)
