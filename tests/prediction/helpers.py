"""A panel as it stood before a month's returns were known."""

import polars as pl

from tests.external.helpers import shifted

TIMINGS = ("lagged", "contemporaneous", "lead")


def under(timing, frame):
    """A lagged panel as a file of this timing would have it, with the same features by return."""
    if timing != "contemporaneous":
        return shifted(frame, -1) if timing == "lead" else frame
    features = shifted(frame.drop("return"), -1)
    return features.join(frame["id", "month", "return"], ["id", "month"], "full", coalesce=True)


def before(month, frame):
    """A lagged panel up to this month, whose returns are empty."""
    known = pl.when(pl.col("month") < month).then("return")
    return frame.filter(pl.col("month") <= month).with_columns(known)


def staying(frame, *months):
    """Without the firms that leave in these months, since nobody knew that they would."""
    for month in months:
        last = shifted(frame, 1).filter(month=month)["id"]
        gone = last.filter(~last.is_in(frame.filter(month=month)["id"].implode()))
        frame = frame.filter(~pl.col("id").is_in(gone.implode()))
    return frame
