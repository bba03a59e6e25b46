"""The long-short returns of known anomalies: a row for each month, and a column for each."""

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.text import listed
from hyperlens.panel.layouts.columns import holds_text, sample_texts
from hyperlens.panel.layouts.factors import join_factors, may_be_factor, read_monthly_returns
from hyperlens.panel.layouts.series import open_series
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Baselines


def read_anomalies(baselines: Baselines, document: Document) -> pl.DataFrame:
    """Read one file or several, as `month` and a return for each anomaly.

    The returns stay in each file's unit, since nothing that is made of them depends on it.
    """
    joined = pl.DataFrame(schema={"month": pl.Int64})
    for place, file in baselines.files().items():
        finder, date = open_series(file, document, place)
        source = finder.source
        columns = [c for c in source.columns if c != date and may_be_factor(source, c)]
        # Many anomalies start decades after the file does, so an empty start is no fault.
        texts = [column for column in columns if holds_text(source, column)]
        if texts and sample_texts(source, date).drop_nulls().is_duplicated().any():
            raise document.error(
                place,
                f"{source.name} has several rows a month, told apart by {texts[0]!r}. Give it a "
                "row for each month and a column for each anomaly.",
            )
        if texts:
            log.warning(
                "%s: not numeric, so not used as anomalies: %s.", source.name, listed(texts)
            )
        if not (columns := [column for column in columns if column not in texts]):
            raise document.error(place, f"{source.name} has no column of returns. Add some.")
        joined = join_factors(joined, read_monthly_returns(finder, date, file, columns), finder)
    return joined.sort("month")
