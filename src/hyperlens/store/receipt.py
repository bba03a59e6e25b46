"""What the last run made its report, snapshot and mirror from, so that none is made twice."""

import json
import zipfile
from contextlib import suppress
from pathlib import Path

import polars as pl

from hyperlens.common.cache import code_fingerprint
from hyperlens.common.digests import digest
from hyperlens.store.files import MLFLOW_DATABASE, REPORT, SNAPSHOT, revision_of, write_atomically

RECEIPT = "receipt.json"


class Receipt:
    """Says which of a folder's derived files still follow from its results and from this code."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._written = folder, {}
        with suppress(OSError, ValueError, TypeError):
            self._written = dict(json.loads((folder / RECEIPT).read_bytes()))

    def has_tables(self) -> bool:
        """Whether the study was finished, and its report and snapshot are current."""
        try:
            return "tables" in self._written and self._written["tables"] == self._tables()
        except OSError:
            return False

    def table(self, name: str) -> pl.DataFrame | None:
        """A finished table straight from the snapshot, if that is current and has it."""
        with suppress(OSError, KeyError, zipfile.BadZipFile):
            if self.has_tables():
                with zipfile.ZipFile(self._folder / SNAPSHOT) as archive:
                    return pl.read_parquet(archive.read(f"tables/{name}.parquet"))
        return None

    def has_mirror(self, store: str | None) -> bool:
        """Whether they were mirrored to this store. The folder's own must also be untouched."""
        return self.has_tables() and self._written.get("mirror") == self._mirror(store)

    def write(self, store: str | None, *, mirrored: bool) -> None:
        """Record that the study is finished, and that all that follows from it was just made."""
        written = {"tables": self._tables(), "mirror": mirrored and self._mirror(store)}
        write_atomically(self._folder / RECEIPT, json.dumps(written).encode())

    def _tables(self) -> str:
        kept = ("scores/*", "forecasts/*", "analyses/*", "earlier.parquet", REPORT, SNAPSHOT)
        return digest(code_fingerprint(), revision_of(self._folder), *map(self._state, kept))

    def _mirror(self, store: str | None) -> str:
        where = str(self._folder.resolve())  # MLflow records absolute paths.
        own = (MLFLOW_DATABASE, "mlflow-artifacts/*/artifacts/report.html")
        return digest(where, store or list(map(self._state, own)))

    def _state(self, pattern: str) -> list[tuple[str, int, int]]:
        files = ((path.name, path.stat()) for path in self._folder.glob(pattern))
        return sorted((name, stat.st_size, stat.st_mtime_ns) for name, stat in files)
