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
        """Return a figure of the report. docs/gallery.md shows them all, with their options.

        Args:
            name: Such as boxes or cssed. Without a model, these two show all models.
            design: One of the study's designs, such as `{"target": "rank", "horizon": 3}`. A key
                that is left out takes its first value.
            options: Such as `model`, `validation`, `metric`, `hyperparameter` or `weighting`.
                Figures of portfolios take a `rule` and a `period`, as `table` does.

        Returns:
            A Plotly figure. Its caption is in `layout.meta["caption"]`.

        Example:
            >>> results.figure("boxes", model="lasso").layout.title.text
            'R² by alpha'
        """
        from hyperlens_dashboards.catalogue.standalone import standalone_figure

        if design is not None:
            labels = find_design(self._study.manifest.models[0], design).labels
            options |= {key: labels[key] for key in self.details.design_levels}
        return standalone_figure(self, name, options)


def load(folder: str | os.PathLike[str]) -> Results:
    """Open a study folder, also while it is being written.

    Args:
        folder: The folder that `run` wrote, by default runs/NAME.

    Returns:
        The study's results, as they stand now.

    Example:
        >>> hyperlens.load("runs/example").name
        'example'
    """
    return Results(open_folder(folder))
