"""Prepared panels on disk, under a fingerprint of their files, their settings and this code."""

import contextlib
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.cache import cache_folder
from hyperlens.common.digests import digest
from hyperlens.common.errors import log
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import DataRecord, Panel
from hyperlens.spec.schema import Data

_MIN_BYTES_TO_CACHE = 5_000_000
_MAX_ENTRIES = 4
_BLOCK_BYTES = 1 << 24


def cache_entry(data: Data, files: Sequence[Path], cost_columns: Sequence[str]) -> Path | None:
    """Where this panel is or would be kept; None if the cache is off or the files are small."""
    folder = cache_folder()
    try:
        if folder is None or sum(file.stat().st_size for file in files) < _MIN_BYTES_TO_CACHE:
            return None
        code_files = sorted(Path(__file__).parent.rglob("*.py"))
        # In a folder, the names of files and subfolders are data too.
        file_digests = [
            (file.absolute().parts[-3:], _content_digest(file)) for file in (*files, *code_files)
        ]
    except OSError:
        return None  # The reader will say what is wrong with the file.
    return folder / "panels" / digest(data.model_dump(mode="json"), file_digests, cost_columns)


def _content_digest(file: Path) -> str:
    def block_digest(start: int) -> bytes:
        with file.open("rb") as stream:
            stream.seek(start)
            return hashlib.sha256(stream.read(_BLOCK_BYTES)).digest()

    with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
        digests = pool.map(block_digest, range(0, file.stat().st_size, _BLOCK_BYTES))
        return hashlib.sha256(b"".join(digests)).hexdigest()


def load_panel(entry: Path) -> Panel | None:
    """Load the panel cached in this folder.

    None if it is absent or damaged: it is only a cache.
    """
    try:
        metadata = json.loads((entry / "panel.json").read_bytes())
        arrays: dict[str, Any] = {
            name: np.asarray(np.load(entry / f"{name}.npy", "r")) for name in metadata["arrays"]
        }
        frames = {
            name: pl.read_parquet(entry / f"{name}.parquet", glob=False)
            for name in metadata["frames"]
        }
        record, months = DataRecord.model_validate(metadata["record"]), range(*metadata["months"])
        matrix = Matrix(
            names=tuple(record.features),
            months=months,
            dummy_debuts=tuple(metadata["debuts"]),
            **arrays,
        )
        digests = dict(zip(months, metadata["digests"], strict=True))
    except (OSError, ValueError, KeyError, EOFError, pl.exceptions.PolarsError):
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)
    return Panel(
        matrix, frames["rows"], frames["file_returns"], frames.get("factors"), digests, record
    )


def save_panel(entry: Path, panel: Panel) -> None:
    """Cache the panel in this folder, and evict the least recently used. A failure only warns."""
    matrix = panel.matrix
    arrays = {name: getattr(matrix, name) for name in ("features", "returns", "starts", "clipped")}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    frames = {name: getattr(panel, name) for name in ("rows", "file_returns", "factors")}
    frames = {name: frame for name, frame in frames.items() if frame is not None}
    metadata = {
        "arrays": list(arrays),
        "frames": list(frames),
        "record": panel.record.model_dump(),
        "months": [matrix.months.start, matrix.months.stop],
        "debuts": matrix.dummy_debuts,
        "digests": list(panel.month_digests.values()),
    }
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        # A temporary folder is its owner's alone, which suits licensed data.
        with tempfile.TemporaryDirectory(dir=entry.parent, ignore_cleanup_errors=True) as scratch:
            for name, array in arrays.items():
                np.save(Path(scratch, f"{name}.npy"), array)
            for name, frame in frames.items():
                frame.write_parquet(Path(scratch, f"{name}.parquet"), compression="lz4")
            Path(scratch, "panel.json").write_text(json.dumps(metadata))
            shutil.rmtree(entry, ignore_errors=True)
            Path(scratch).rename(entry)
        entries = [path for path in entry.parent.iterdir() if (path / "panel.json").exists()]
        for old_entry in sorted(entries, key=lambda path: -path.stat().st_mtime_ns)[_MAX_ENTRIES:]:
            shutil.rmtree(old_entry, ignore_errors=True)
    except (OSError, pl.exceptions.PolarsError) as error:
        log.warning("The panel was not cached (%s). HYPERLENS_CACHE names another folder.", error)
