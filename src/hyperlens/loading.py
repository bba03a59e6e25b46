"""`Results` and `load`, as users get them. Only this adds the dashboards' figures to a study."""

import os
from typing import TYPE_CHECKING, Any

from hyperlens.results import StudyResults
from hyperlens.results.opening import open_folder
from hyperlens.results.queries import Values, find_design

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Results(StudyResults):
    """A study's tables, forecasts and figures. Get one from `hyperlens.run` or `hyperlens.load`.

    Tables are polars frames, or pandas frames by way of `pandas`.
    """

    def figure(self, name: str, *, design: Values | None = None, **options: Any) -> "Figure":
        """A figure of the report by name, as Plotly. docs/gallery.md shows them all.

        `figure("boxes", model="forest")` has a panel for each hyperparameter, and
        `figure("cssed", model="forest")` the grid's curves; without a model both show all models.
        Other options include `validation`, `metric`, `hyperparameter` and `weighting`. The caption
        is in the figure's `layout.meta["caption"]`.
        """
        from hyperlens_dashboards.catalogue.standalone import standalone_figure

        if design is not None:
            labels = find_design(self._study.manifest.models[0], design).labels
            options |= {key: labels[key] for key in self.details.design_levels}
        return standalone_figure(self, name, options)


def load(folder: str | os.PathLike[str]) -> Results:
    """Open a study folder, also while it is being written."""
    return Results(open_folder(folder))
