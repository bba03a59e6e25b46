"""Which features VASA's submodels drew."""

import polars as pl

from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import float_columns, make_table, pick_columns, text_columns
from hyperlens.tables.picks import ok_picks


@cached
def subsets(study: StoredStudy) -> pl.DataFrame:
    """The share of the winner's submodels that drew each feature, where that is not zero."""
    rows = (
        pick.labels | {"refit": refit, "feature": feature, "share": share}
        for pick in ok_picks(study)
        for refit, row in zip(study.calendar.refits, pick.path.rows[0], strict=True)
        for feature, share in study.scores.details(row).get("frequencies", {}).items()
    )
    return make_table(
        rows, pick_columns(study) | text_columns("refit feature") | float_columns("share")
    )
