"""Every figure, by name. One that is declared in any of these modules is among them."""

from hyperlens_dashboards.catalogue import (
    analyses,
    cross_section,
    data,
    novelty,
    over_time,
    portfolios,
    prediction,
    sensitivity,
    skill,
)
from hyperlens_dashboards.catalogue.spec import FigureSpec

_MODULES = (
    *(skill, sensitivity, over_time, novelty),
    *(cross_section, portfolios, prediction, analyses, data),
)
FIGURES = {
    spec.name: spec
    for module in _MODULES
    for spec in vars(module).values()
    if isinstance(spec, FigureSpec)
}
