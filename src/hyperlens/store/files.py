"""The names of a study folder's own files, and what can be done with them without reading any."""

import hashlib
import os
from pathlib import Path

from hyperlens.common.digests import digest

MANIFEST = "manifest.json"
REPORT = "report.html"
RESOLVED_STUDY = "resolved-study.yaml"
MLFLOW_DATABASE = "mlflow.db"
SNAPSHOT = "snapshot.zip"
TRADED = "traded.parquet"
PREDICTIONS = "predictions"
REALISED = "realised.parquet"
BLENDED = "remedies.parquet"


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that it appears whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def revision_of(folder: Path) -> str:
    """A fingerprint of the manifest and all results. It changes whenever any of them does."""
    scores = sorted((p.name, p.stat().st_size) for p in folder.glob("scores/*.parquet"))
    scores += sorted((p.name, p.stat().st_size) for p in folder.glob("analyses/*.parquet"))
    record = [*sorted(folder.glob(f"{PREDICTIONS}/*.parquet")), *folder.glob(REALISED)]
    scores += [(f"{p.name} {p.stat().st_mtime_ns}", p.stat().st_size) for p in record]
    return digest(hashlib.sha256((folder / MANIFEST).read_bytes()).hexdigest(), scores)
