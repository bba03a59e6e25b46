"""The page "Intervals": standard errors beside the spread across the grid."""

from hyperlens_dashboards.figures import uncertainty
from hyperlens_dashboards.layout.parts import Part, non_empty
from hyperlens_dashboards.pages.analysis import ShownPick, analysis_page


def _parts(pick: ShownPick) -> list[Part]:
    intervals = pick.table("intervals")
    return non_empty(
        uncertainty.bands(intervals, pick.colour),
        *uncertainty.two_uncertainties(intervals, pick.colour),
    )


INTERVALS = analysis_page(
    path="intervals",
    title="Intervals",
    lead="How uncertain the validated forecast is, from the sample and from the hyperparameters.",
    tables=("intervals",),
    parts=_parts,
)
