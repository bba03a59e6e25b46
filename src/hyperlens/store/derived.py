"""The one cache of whatever is computed from a folder's results: report, snapshot, series, mirror.

There is one rule. A derived file is fresh if it was made from the same inputs by the same code,
and still has the size that it had then. Anything else is computed again.
"""

import json
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.cache import code_fingerprint
from hyperlens.common.digests import digest
from hyperlens.store.files import write_atomically

STAMPS = "derived.json"


class DerivedCache:
    """Knows which of a study folder's derived files are fresh."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # By file and key. A running study opens its folder again and again, and computes each once.
        self._series: dict[str, dict[str, FloatArray]] = defaultdict(dict)
        self.lock = threading.Lock()  # The mirror asks for the same series, from its thread.

    def is_fresh(self, name: str, inputs: str) -> bool:
        """Return whether the file of this name was made by today's code from these inputs."""
        return self._stamps().get(name) == self._stamp(name, inputs)

    def mark(self, name: str, inputs: str) -> None:
        """Record that this was just made from these inputs. It need not be a file of the folder."""
        stamps = self._stamps() | {name: self._stamp(name, inputs)}
        write_atomically(self._folder / STAMPS, json.dumps(stamps).encode())

    def write(self, name: str, inputs: str, content: bytes) -> Path:
        """Write a file that was made from these inputs, and return its path."""
        write_atomically(self._folder / name, content)
        self.mark(name, inputs)
        return self._folder / name

    def series(self, name: str, inputs: str) -> dict[str, FloatArray]:
        """Return the monthly series that are known, by key. Hold `lock` to add to them.

        Args:
            name: The Parquet file that `series_table` was saved to.
            inputs: A fingerprint of what all of its series depend on.
        """
        known = self._series[name]
        if not known and self.is_fresh(name, inputs):
            with suppress(OSError, pl.exceptions.PolarsError):
                known.update(series_of(pl.read_parquet(self._folder / name, glob=False)))
        return known

    def _stamps(self) -> dict[str, str]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self._folder / STAMPS).read_bytes()))
        return {}

    def _stamp(self, name: str, inputs: str) -> str:
        path = self._folder / name
        return digest(code_fingerprint(), inputs, path.stat().st_size if path.exists() else None)


def series_table(
    series: Mapping[str, FloatArray], names: Sequence[str], months: int
) -> pl.DataFrame:
    """Return a row for each key, from its series shaped (names, months)."""
    stacked = np.reshape(list(series.values()), (len(series), len(names), months))
    return pl.DataFrame(
        {"key": list(series)} | dict(zip(names, stacked.swapaxes(0, 1), strict=True)),
        {"key": pl.String} | dict.fromkeys(names, pl.Array(pl.Float64, months)),
    )


def series_of(table: pl.DataFrame) -> dict[str, FloatArray]:
    """Return the series of each key in a `series_table`."""
    stacked = np.stack([column.to_numpy() for column in table.drop("key")], 1)
    return dict(zip(table["key"], stacked, strict=True))
