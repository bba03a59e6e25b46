"""Read some columns of a file of forecasts, which may have thousands."""

from functools import lru_cache
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from hyperlens.common.arrays import Float32Array


def read_columns(path: Path, columns: list[str]) -> dict[str, Float32Array]:
    """Return these columns by name. Raises a KeyError for one that the file lacks."""
    stat = path.stat()
    metadata, place_of = _footer(path, stat.st_ino, stat.st_mtime_ns, stat.st_size)
    with pa.OSFile(str(path)) as file:
        # ParquetFile would go through all of the columns in Python, each time that it is opened.
        reader = pq.ParquetReader()
        reader.open(file, metadata=metadata, page_checksum_verification=True)
        table = reader.read_all([place_of[column] for column in columns], use_threads=False)
    return {name: values.to_numpy() for name, values in zip(columns, table.columns, strict=True)}


@lru_cache(maxsize=8)
def _footer(path: Path, *edition: int) -> tuple[pq.FileMetaData, dict[str, int]]:
    """A file's metadata and the place of each column. `edition` tells when it has been replaced."""
    with path.open("rb") as file:
        reader = pq.ParquetReader()
        reader.open(file)
        return reader.metadata, {name: at for at, name in enumerate(reader.schema_arrow.names)}
