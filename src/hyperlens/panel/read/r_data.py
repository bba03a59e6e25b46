"""R's .rds and .RData files. Nothing in them is run."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hyperlens.common.errors import InputError
from hyperlens.panel.read.parts import ROWS_LOOKED_AT, choose_part
from hyperlens.spec.schema import File

R_MAGIC = (b"X\n\0\0\0", b"RDX2\n", b"RDX3\n")


def read_r_frame(content: bytes, path: Path, options: File) -> Any:
    """The data frame of this name, by default the longest, from a decompressed file."""
    import pandas
    import rdata

    classes = {
        "Date": lambda days, _: pandas.to_datetime(np.floor(_floats(days)), unit="D"),
        "POSIXct": _times,
        "yearmon": lambda years, _: _floats(np.round(12 * (years % 1)) + 1 + 100 * (years // 1)),
        "integer64": _long_integers,
        "factor": _labels,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About classes such as tibbles, which are data frames too.
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[0:1] == b"R" else ".rds"
        )
        objects = rdata.conversion.convert(
            parsed,
            {**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
            default_encoding=parsed.extra.encoding or "utf-8",
        )
    named = objects if isinstance(objects, Mapping) else {path.stem: objects}
    frames = {
        str(name): frame for name, frame in named.items() if isinstance(frame, pandas.DataFrame)
    }
    if not frames:
        raise InputError(f"{path}: it holds no data frame. In R, save as.data.frame(x).")
    heights = {name: len(frame) for name, frame in frames.items()}

    def first_rows(name: str) -> Any:
        return frames[name].head(ROWS_LOOKED_AT).itertuples(index=False)

    return frames[choose_part(str(path), heights, options, "table", first_rows)]


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    import pandas

    zone = next(iter(attributes.get("tzone", ())), "") or "UTC"
    return pandas.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(str(zone))


def _long_integers(values: Any, _: Mapping[str, Any]) -> Any:
    """bit64 keeps them in the bytes of doubles, with the lowest for NA."""
    import pandas

    integers = np.asarray(values, float).view(np.int64)
    return pandas.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _labels(codes: Any, attributes: Mapping[str, Any]) -> Any:
    return np.array([None, *attributes["levels"]], object)[np.ma.filled(codes, 0)]
