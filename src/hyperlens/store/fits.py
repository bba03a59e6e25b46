"""A unit's results as two Parquet files: scores, which are small, and forecasts."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from hyperlens.arrays import Float32Array, FloatArray
from hyperlens.digests import digest

MONTHLY = ("gain", "rank_ic", "spread", "constant")
SCORES = pa.schema(
    {
        "config_key": pa.string(),
        "split_key": pa.string(),
        "status": pa.string(),
        "usable": pa.bool_(),
        "validation_mse": pa.float64(),
        "gain": pa.list_(pa.float64()),
        "rank_ic": pa.list_(pa.float64()),
        "spread": pa.list_(pa.float64()),
        "constant": pa.list_(pa.bool_()),
        "details": pa.string(),
        "forecast_column": pa.string(),
        "forecast_bytes": pa.int64(),
        "seconds": pa.float64(),
    }
)


@dataclass
class Outcome:
    """One configuration on one split. Lists have an entry per test month that has rows."""

    status: str = "ok"
    usable: bool = True  # As far as could be told on the day of the refit.
    validation_mse: float = math.nan
    gain: FloatArray | None = None
    rank_ic: FloatArray | None = None
    spread: FloatArray | None = None
    constant: Any = None
    details: dict[str, Any] = field(default_factory=dict)
    forecast: Float32Array | None = None


@dataclass(frozen=True)
class Packed:
    """Encoded by the worker, so that the one writer only has to write."""

    name: str
    scores: bytes
    forecasts: bytes


def pack(keys: Sequence[tuple[str, str]], outcomes: Sequence[Outcome], seconds: float) -> Packed:
    # Named by content: configurations that give the same forecasts share a column.
    columns = [
        None if o.forecast is None else hashlib.sha256(o.forecast.data).hexdigest()[:16]
        for o in outcomes
    ]
    distinct = {name: o.forecast for name, o in zip(columns, outcomes, strict=True) if name}
    forecasts = b""
    if distinct:
        forecasts = _encode(
            pa.table(distinct),
            compression="lz4",
            use_dictionary=False,
            write_statistics=False,
            store_schema=False,
        )
    own = ("status", "usable", "validation_mse", *MONTHLY)
    scores = {name: [getattr(outcome, name) for outcome in outcomes] for name in own} | {
        "config_key": [config for config, _ in keys],
        "split_key": [split for _, split in keys],
        "details": [json.dumps(outcome.details) for outcome in outcomes],
        "forecast_column": columns,
        "forecast_bytes": [len(forecasts)] * len(keys),
        "seconds": [seconds / len(keys)] * len(keys),
    }
    return Packed(digest(keys), _encode(pa.table(scores, SCORES), compression="zstd"), forecasts)


def _encode(table: pa.Table, **options: Any) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, write_page_checksum=True, **options)
    return bytes(sink.getvalue().to_pybytes())
