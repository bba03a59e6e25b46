"""Monthly series that take a pass over stored forecasts, and so are kept in the study's folder."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.store.study import StoredStudy

_Subject = TypeVar("_Subject")


def kept_series(
    study: StoredStudy,
    file: str,
    names: Sequence[str],
    wanted: Mapping[str, _Subject],
    compute: Callable[[list[_Subject]], Iterable[FloatArray]],
) -> pl.DataFrame:
    """A row for each key of `wanted`, with these series. Only those that `file` lacks are computed.

    A key must cover all that its series depend on. `compute` gives them shaped (names, months).
    """
    months, known = len(study.calendar.months), study.folder.series[file] if wanted else {}
    if wanted and not known and (kept := study.folder.read_cache(file)) is not None:
        stacked = np.stack([kept[name].to_numpy() for name in names], 1)
        known.update(zip(kept["key"], stacked, strict=True))
    missing = [key for key in wanted if key not in known]
    known.update(zip(missing, compute([wanted[key] for key in missing]), strict=True))
    series = np.reshape([known[key] for key in wanted], (len(wanted), len(names), months))
    return pl.DataFrame(
        {"key": list(wanted)} | dict(zip(names, series.swapaxes(0, 1), strict=True)),
        {"key": pl.String} | dict.fromkeys(names, pl.Array(pl.Float64, months)),
    )
