"""The page "Searches": where Optuna looked, and whether it looked for long enough."""

from hyperlens_dashboards.figures import interactions, searches
from hyperlens_dashboards.figures.style import METRICS
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, non_empty
from hyperlens_dashboards.pages.over_time import over_time_parts
from hyperlens_dashboards.pages.overview import validated_tables
from hyperlens_dashboards.pages.protocol import Page
from hyperlens_dashboards.pages.study import ShownStudy, choose_design, choose_model


def search_parts(study: ShownStudy, name: str) -> list[Part]:
    """A search's trials, their convergence and its importances; nothing for a grid."""
    search, trials = (
        study.details.manifest.searches.get(name),
        study.of_design("trials", model=name),
    )
    if search is None or trials.is_empty():
        return []
    colour, draws = study.colours[name], study.details.prior_draws(name)
    shares = study.table("importance", model=name).to_dicts()
    return non_empty(
        searches.trial_map(search, trials, study.selected(name), draws, colour),
        searches.convergence(trials, colour, study.design.select_by),
        interactions.importance(shares, colour, METRICS["r2_oos"]),
    )


def _searched_models(study: ShownStudy) -> list[str]:
    return study.table("trials")["model"].unique(maintain_order=True).to_list()


def _fill(view: View, study: ShownStudy) -> None:
    name = choose_model(view, study, _searched_models(study))
    study = choose_design(view, study)
    ways = validated_tables(study, family=study.models[name].family)[-1:]
    view.parts = non_empty(*ways) + search_parts(study, name) + over_time_parts(study, name)


SEARCHES = Page(path="searches", title="Searches", fill=_fill, applies=_searched_models)
