"""Settle how often a file has rows."""

import polars as pl

MIN_DATES_A_MONTH = 3.5  # On average, for a file to count as daily or weekly.


def usual_step(gaps: pl.Series) -> int:
    """3, 6 or 12 if these gaps between months are those of reports, and otherwise 1."""
    gaps = gaps.drop_nulls()
    if len(gaps) < 2 or (gaps % 3 == 0).sum() < 0.9 * len(gaps):
        return 1
    return min(int(gaps.quantile(0.5, "lower") or 1), 12)
