"""Which features VASA's submodels drew."""

import polars as pl

from hyperlens.store.study import Stored, once
from hyperlens.tables.frames import PATH, floats, frame, texts


@once
def subsets(study: Stored) -> pl.DataFrame:
    """The share of the winner's submodels that drew each feature, where that is not zero."""
    rows = (
        pick.key | {"refit": refit, "feature": feature, "share": share}
        for pick in study.picks
        for refit, row in zip(study.calendar.refits, pick.path.rows[0], strict=True)
        for feature, share in study.scores.details(row).get("frequencies", {}).items()
    )
    return frame(rows, PATH | texts("refit feature") | floats("share"))
