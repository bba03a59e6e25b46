"""The names of a study folder's own files, how they are written, and their fingerprint."""

import hashlib
import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from hyperlens.common.digests import digest
from hyperlens.common.errors import InputError

MANIFEST = "manifest.json"
REPORT = "report.html"
RESOLVED_STUDY = "resolved-study.yaml"
MLFLOW_DATABASE = "mlflow.db"
SNAPSHOT = "snapshot.zip"
TRADED = "traded.parquet"
PREDICTIONS = "predictions"
REALISED = "realised.parquet"
EARLIER = "earlier.parquet"
NOVELTY = "beyond-features.parquet"
ANOMALIES = "anomaly-returns.parquet"
REMEDY_SCORES = "remedies.parquet"


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that it appears whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def save_file(path: Path, content: bytes) -> None:
    """Write a file that the user has named, and its folder if need be."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink() or (path.exists() and not path.is_file()):  # Such as /dev/stdout.
            path.write_bytes(content)
        else:
            write_atomically(path, content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a file that you can write.") from None


def revision_of(folder: Path) -> str:
    """Return a fingerprint of all that a study's tables are computed from. A copy has the same."""
    own = (MANIFEST, EARLIER, REALISED, NOVELTY, ANOMALIES)
    hashed = (*own, f"{PREDICTIONS}/*.parquet", "scores/*.parquet")
    # These are large, but the scores hold the forecasts' hashes, and an analysis is named by its
    # inputs. Their sizes are enough to notice damage.
    measured = ("forecasts/*.parquet", "analyses/*.parquet")
    states: list[tuple[str, str | int]] = []
    for pattern in (*hashed, *measured):
        for path in sorted(folder.glob(pattern)):
            with suppress(FileNotFoundError):  # It was just cleaned away.
                stat = path.stat()
                version = stat.st_ino, stat.st_size, stat.st_mtime_ns
                states.append(
                    (path.name, _hash(path, version) if pattern in hashed else stat.st_size)
                )
    return digest(states)


@lru_cache(100_000)
def _hash(path: Path, version: tuple[int, ...]) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
