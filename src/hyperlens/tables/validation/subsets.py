"""Which features VASA's submodels drew."""

from collections.abc import Iterable

from hyperlens.common.columns import Column, Unit
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import PICK, REFIT
from hyperlens.tables.forecasts.picks import ok_picks
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import table


@table(
    "subsets",
    row_per="pick of a VASA model, refit and feature",
    columns=(
        *PICK,
        REFIT,
        Column("feature", Unit.TEXT, "A feature that some submodel drew."),
        Column("share", Unit.SHARE, "The share of the winner's submodels that drew it."),
    ),
)
def subsets(study: ScoredStudy) -> Iterable[Row]:
    """The share of the winner's submodels that drew each feature, where that is not zero."""
    return (
        pick.labels | {"refit": refit, "feature": feature, "share": share}
        for pick in ok_picks(study)
        for refit, row in zip(study.calendar.refits, pick.path.rows[0], strict=True)
        for feature, share in study.scores.details(row).get("frequencies", {}).items()
    )
