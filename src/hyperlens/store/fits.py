"""A task's results as two Parquet files: scores, which are small, and forecasts."""

import hashlib
import io
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.common.digests import digest
from hyperlens.spec.design import Criterion

VOLATILITY = "volatility_column"  # In `details`.
DEVICE = "device"  # In `details`, unless it was a CPU.
IMPLEMENTATION = "implementation"  # In the details of a boosted result: kernel or library.
PROCESSOR = "processor"  # In `software`, beside the libraries.
MONTHLY = ("gain", "selection", "rank_ic", "spread", "constant", "variance")
# What validation can choose by beside the MSE.
OTHER_CRITERIA = ("validation_selection", "validation_rank_ic")
SCORES = pa.schema(
    {
        "config_key": pa.string(),
        "split_key": pa.string(),
        "status": pa.string(),
        "usable": pa.bool_(),
        "validation_mse": pa.float64(),
        **dict.fromkeys(OTHER_CRITERIA, pa.float64()),
        "gain": pa.list_(pa.float64()),
        "selection": pa.list_(pa.float64()),
        "rank_ic": pa.list_(pa.float64()),
        "spread": pa.list_(pa.float64()),
        "constant": pa.list_(pa.bool_()),
        "variance": pa.list_(pa.float64()),
        "details": pa.string(),
        "forecast_column": pa.string(),
        "forecast_bytes": pa.int64(),
        "seconds": pa.float64(),
        "software": pa.string(),
    }
)
_TYPES = pl.DataFrame(SCORES.empty_table()).schema


@dataclass
class Outcome:
    """The result of one configuration on one split.

    Its arrays have an entry per test month that has rows.
    """

    status: str = "ok"
    usable: bool = True  # As far as could be told on the day of the refit.
    validation_mse: float = math.nan
    validation_selection: float | None = math.nan  # None if it was validated by the MSE alone.
    validation_rank_ic: float | None = math.nan
    gain: FloatArray | None = None
    selection: FloatArray | None = None
    rank_ic: FloatArray | None = None
    spread: FloatArray | None = None
    constant: Any = None
    variance: FloatArray | None = None  # Of the forecast, across firms.
    details: dict[str, Any] = field(default_factory=dict)
    forecast: Float32Array | None = None
    volatility: Float32Array | None = None
    software: str | None = None  # JSON: the version of each library behind the fit.


# Encoded by the worker, so that the one writer only has to write them, in this order.
Files = dict[str, bytes]


def complete_scores(scores: pl.DataFrame) -> pl.DataFrame:
    """Return stored scores with all of the columns `SCORES`. Those that they lack are empty."""
    return scores.select(
        name if name in scores else pl.lit(None, dtype).alias(name)
        for name, dtype in _TYPES.items()
    )


def validation_loss(criterion: Criterion | None, scores: Any) -> Any:
    """What validation minimises, of an `Outcome` or of all `Scores`."""
    if criterion in (None, "mse"):
        return scores.validation_mse
    return -getattr(scores, f"validation_{criterion}")


def failure(message: str) -> Outcome:
    """The outcome of a fit that could not be made."""
    return Outcome("failed", usable=False, details={"message": message[:500]})


def pack(keys: Sequence[tuple[str, str]], outcomes: Sequence[Outcome], seconds: float) -> Files:
    """Encode outcomes as files, under their (configuration, split) keys.

    The columns of a file have one length, so test periods of other lengths get their own.
    """
    lengths = [None if o.forecast is None else len(o.forecast) for o in outcomes]
    first = next(filter(None, lengths), None)
    files: Files = {}
    for length in dict.fromkeys(length_of or first for length_of in lengths):
        places = [at for at, length_of in enumerate(lengths) if (length_of or first) == length]
        part = [keys[at] for at in places], [outcomes[at] for at in places]
        files |= _pack_alike(*part, seconds / len(keys))
    return files


def _pack_alike(keys: list[tuple[str, str]], outcomes: list[Outcome], seconds: float) -> Files:
    distinct: dict[str, Float32Array] = {}

    def column(values: Float32Array) -> str:
        """Named by content: configurations that give the same forecasts share a column."""
        name = hashlib.sha256(values.data).hexdigest()[:16]
        distinct[name] = values
        return name

    columns = [None if o.forecast is None else column(o.forecast) for o in outcomes]
    details = [
        o.details | ({} if o.volatility is None else {VOLATILITY: column(o.volatility)})
        for o in outcomes
    ]
    fields = ("status", "usable", "validation_mse", *OTHER_CRITERIA, *MONTHLY, "software")
    scores = {name: [getattr(outcome, name) for outcome in outcomes] for name in fields}
    scores |= {
        "config_key": [config for config, _ in keys],
        "split_key": [split for _, split in keys],
        "details": list(map(json.dumps, details)),
        "forecast_column": columns,
        "seconds": [seconds] * len(keys),
    }
    return pack_tables(digest(keys), scores, distinct)


def pack_tables(
    name: str, scores: Mapping[str, list[Any]], forecasts: Mapping[str, Float32Array]
) -> Files:
    """Encode the columns of some results' scores and forecasts as two files of this name."""
    files, encoded = {}, b""
    if forecasts:
        files[f"forecasts/{name}.parquet"] = encoded = _encode(
            pa.table(forecasts, pa.schema([pa.field(n, pa.float32(), False) for n in forecasts])),
            compression="lz4",
            use_byte_stream_split=True,  # As small as with Zstandard, and read in half the time.
            use_dictionary=False,
            write_statistics=False,
            store_schema=False,
        )
    scores = {**scores, "forecast_bytes": [len(encoded)] * len(scores["status"])}
    # Scores go last: they are what marks the work as done.
    return files | {f"scores/{name}.parquet": _encode(pa.table(scores, SCORES), compression="zstd")}


def pack_analysis(key: str, table: pl.DataFrame) -> Files:
    """Encode one file of an analysis."""
    encoded = _encode(table.rechunk().to_arrow(), compression="lz4", use_dictionary=False)
    return {f"analyses/{key}.parquet": encoded}


def pack_failed_analyses(keys: Sequence[str], message: str) -> Files:
    """Encode the markers which say why these files of an analysis are missing."""
    return {f"analyses/{key}.failed": message[:500].encode() for key in keys}


def _encode(table: pa.Table, **options: Any) -> bytes:
    sink = io.BytesIO()  # It gives up its bytes without copying them, unlike Arrow's buffer.
    pq.write_table(table, sink, write_page_checksum=True, **options)
    return sink.getvalue()
