"""The appendix's sections. Each gives its paragraphs, or none if the study lacks what it is about.

A sentence claims something only where a test that allows for the whole search has passed. Its
numbers are macros of the tables' cells.
"""

from collections.abc import Callable, Iterable

from hyperlens.appendix.draft import Draft
from hyperlens.appendix.sections import caveats, data, grids, novelty, skill, trading

#: By the name of its file: each section's title, and the function that writes it.
SECTIONS: dict[str, tuple[str, Callable[[Draft], Iterable[str]]]] = {
    "data": ("The data, and everything that was tried", data.data_and_search),
    "hyperparameters": ("How much the hyperparameters matter", grids.hyperparameters),
    "hurdles": ("Hurdles and haircuts", skill.hurdles_and_haircuts),
    "specifications": ("The specification curve", trading.specifications),
    "novelty": ("Whether the forecasts are new", novelty.novelty),
    "portfolios": ("Portfolios, before and after costs", trading.portfolios),
    "warnings": ("Warnings", caveats.warnings),
    "lacking": ("What this study does not have", caveats.lacking),
}
