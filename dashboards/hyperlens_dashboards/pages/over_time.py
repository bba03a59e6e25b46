"""The page "Over time": CSSED curves, and what each refit chose."""

from hyperlens_dashboards.figures import over_time
from hyperlens_dashboards.figures.choices import choices, coefficient_counts
from hyperlens_dashboards.figures.sensitivity import drawable
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, non_empty
from hyperlens_dashboards.pages.protocol import Page
from hyperlens_dashboards.pages.study import ShownStudy, choose_design, choose_length, choose_model


def over_time_parts(study: ShownStudy, name: str) -> list[Part]:
    """A model's grid as a fan of CSSED curves, and its choice of each hyperparameter."""
    results, rows, colour = study.results, study.configs[name], study.colours[name]
    design = study.design
    fan = over_time.grid_cssed(results, name, rows, colour, design) if len(drawable(rows)) else []
    varied = study.models[name].varied if len(study.selected(name)) else []
    is_sparse = study.models[name].family in ("lasso", "enet")
    counts = coefficient_counts(study.selected(name), colour) if is_sparse else None
    return non_empty(*fan, *(choices(results, name, key, colour, design) for key in varied), counts)


def _fill(view: View, study: ShownStudy) -> None:
    name, study = choose_model(view, study, list(study.models)), choose_design(view, study)
    view.parts = over_time_parts(study, name)
    if study.lengths:
        length = choose_length(view, study)
        view.parts += non_empty(
            *over_time.validated_cssed(study.results, length, study.colours, study.design)
        )


OVER_TIME = Page(
    path="over-time",
    title="Over time",
    fill=_fill,
    applies=lambda study: study.lengths or len(study.table("configs", status="ok")),
)
