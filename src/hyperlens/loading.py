"""`Results` and `load`, as users get them. Only this adds the dashboards' figures to a study."""

import os
from typing import TYPE_CHECKING, Any

from hyperlens.appendix.tables.of_study import table_for_paper
from hyperlens.common.paper_table import typeset
from hyperlens.common.table_filters import ColumnNames, Conditions
from hyperlens.results import StudyResults
from hyperlens.results.opening import open_folder_or_package
from hyperlens.results.queries import Values, find_design
from hyperlens.results.sharing import excerpt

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

    def paper_table(
        self,
        name: str,
        *,
        columns: ColumnNames | None = None,
        where: Conditions | None = None,
        **options: Any,
    ) -> str:
        """Return a table as LaTeX for a paper, with worded headings, a caption and a note.

        Args:
            name: Any of the study's tables, such as scorecard or portfolios.
            columns: These columns in place of the usual ones. A t-statistic or a standard error
                is set below its estimate, and the columns that name the rows are kept.
            where: Only the rows with these values, such as `{"model": "forest"}`.
            options: A `metric`, `remedy`, `rule` or `period`, as for `table`.

        Returns:
            One float, or several for a long table. It needs array, booktabs and graphicx.

        Example:
            >>> latex = results.paper_table("portfolios", columns=["mean", "t", "sharpe"])
            >>> "Sharpe ratio: the Sharpe ratio, annualised." in latex
            True
        """
        # These quote notices of the data, with firms' ids and this machine's paths.
        is_quoting = name in ("warnings", "disclosure")
        results = excerpt(self._study, self._study.models) if is_quoting else self
        return typeset(table_for_paper(results, name, options, columns, where))


def load(folder: str | os.PathLike[str]) -> Results:
    """Open a study folder, also while it is being written, or a replication package.

    Args:
        folder: The folder that `run` wrote, by default runs/NAME. Or the zip that `export` wrote,
            which has the tables and figures but no firm's forecasts. None of its code is run.

    Returns:
        The study's results, as they stand now.

    Example:
        >>> hyperlens.load("runs/example").name
        'example'
    """
    return Results(open_folder_or_package(folder))
