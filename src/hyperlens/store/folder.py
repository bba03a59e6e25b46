"""The files of a study folder. Each appears whole or not at all."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from hyperlens.common.arrays import Float32Array
from hyperlens.common.digests import digest
from hyperlens.common.errors import InputError, log
from hyperlens.common.table_formats import format_table
from hyperlens.spec.document import dump_document
from hyperlens.store.derived import DerivedCache
from hyperlens.store.files import (
    MANIFEST,
    MLFLOW_DATABASE,
    REPORT,
    RESOLVED_STUDY,
    write_atomically,
)
from hyperlens.store.fits import SCORES, Files, complete_scores
from hyperlens.store.forecast_files import read_columns
from hyperlens.store.manifest import Manifest, read_manifest

_LOCK = ".lock"


def default_folder(study_name: str) -> Path:
    """The folder runs/NAME.

    A name that could point elsewhere is made harmless, but kept distinct.
    """
    safe = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", study_name).strip(". ")[:60]
    return Path("runs", safe if safe == study_name else f"{safe}-{digest(study_name)[:6]}")


class StudyFolder:
    """Reads and writes the files of one study."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._scores: dict[tuple[Path, int, int], pl.DataFrame | None] = {}
        self.derived = DerivedCache(path)

    def previous_manifest(self) -> Manifest | None:
        """The manifest of an earlier run. Refuses a folder whose files a run would overwrite."""
        if (self.path / MANIFEST).exists():
            return read_manifest(self.path)
        if self.path.is_file():
            raise InputError(f"{self.path}: this is a file. Give a folder for the results.")
        for name in (REPORT, RESOLVED_STUDY, MLFLOW_DATABASE):
            if (self.path / name).exists() and not (self.path / "scores").is_dir():
                raise InputError(
                    f"{self.path}: not a study folder, and a run would overwrite its {name}. "
                    "Choose another folder with --out."
                )
        return None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder as its one writer. The system releases the lock if the process dies.

        A folder that was made for this, and has not become a study's, is removed again.
        """
        lock = FileLock(self.path / _LOCK)
        try:
            made = [each for each in (self.path, *self.path.parents) if not each.exists()]
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0.5)  # Long enough for a `status` that is looking.
        except Timeout:
            raise InputError(
                f"{self.path}: another hyperlens is writing to this folder. "
                "Wait for it to end, or use another folder with --out."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.path}: {error.strerror}. Choose a folder you can write to."
            ) from None
        try:
            yield
        finally:
            lock.release()
            if not (self.path / MANIFEST).exists():
                with suppress(OSError):  # Something else has been put there.
                    (self.path / _LOCK).unlink(missing_ok=True)
                    for folder in made:
                        folder.rmdir()

    def in_use(self) -> bool:
        """Whether a run is writing to the folder."""
        try:
            if not (self.path / _LOCK).exists():
                return False
            # Another reader that is looking holds the lock too, but only for an instant.
            with FileLock(self.path / _LOCK).acquire(timeout=0.03, poll_interval=0.005):
                return False
        except Timeout:
            return True
        except OSError:  # A folder that we cannot write to.
            return False

    def is_being_prepared(self) -> bool:
        """Whether the folder's first run is still reading its data."""
        return self.in_use() and not (self.path / MANIFEST).exists()

    def begin(self, manifest: Manifest, test_rows: pl.DataFrame) -> None:
        """Start a run: write its manifest and test rows, and clear what others left unfinished."""
        for name in ("scores", "forecasts", "analyses"):
            (self.path / name).mkdir(exist_ok=True)
            for leftover in (self.path / name).iterdir():
                if leftover.suffix in (".partial", ".failed"):
                    leftover.unlink()
        for leftover in self.path.glob(".*.*[0-9].partial"):
            leftover.unlink()
        self.write_table(manifest.test_rows, test_rows)
        write_atomically(self.path / MANIFEST, manifest.model_dump_json().encode())
        write_atomically(self.path / RESOLVED_STUDY, dump_document(manifest.study).encode())
        for superseded in self.path.glob("test-rows-*.parquet"):
            if superseded.name != manifest.test_rows:
                superseded.unlink()

    def add(self, files: Files) -> None:
        """Write a task's files, in their order."""
        for name, content in files.items():
            write_atomically(self.path / name, content)

    def scores(self) -> pl.DataFrame:
        """All stored scores: a row per (config_key, split_key), with the `file` it came from."""
        frames = [pl.DataFrame(SCORES.empty_table()).with_columns(file=pl.lit(""))]
        for path in sorted((self.path / "scores").glob("*.parquet")):
            if (frame := self.scores_in(path)) is not None:
                frames.append(frame)
        everything = pl.concat(frames, rechunk=True)
        superseded = (
            pl.col("status") == "failed",
            pl.col("validation_selection").is_null(),
            pl.col("software").is_null(),  # An earlier release's, which is refitted only if wrong.
        )
        retried_first = everything.sort(superseded, maintain_order=True)
        return retried_first.unique(["config_key", "split_key"], keep="first", maintain_order=True)

    def scores_in(self, path: Path) -> pl.DataFrame | None:
        """The scores in one file. None if it is damaged, or has just been cleaned away."""
        try:
            stat = path.stat()
        except FileNotFoundError:
            return None
        identity = (path, stat.st_ino, stat.st_mtime_ns)
        if identity not in self._scores:
            self._scores[identity] = self._read_scores(path)
        return self._scores[identity]

    def _read_scores(self, path: Path) -> pl.DataFrame | None:
        try:
            frame = complete_scores(pl.DataFrame(_read(path, None)))
            frame = frame.with_columns(file=pl.lit(path.name))
            size = frame["forecast_bytes"][0]
            if not size or (self.path / "forecasts" / path.name).stat().st_size == size:
                return frame
        except (OSError, pa.ArrowException, pl.exceptions.PolarsError):
            pass
        log.warning("%s or its forecasts are damaged; running the study refits them.", path)
        return None

    def forecasts(self, file: str, columns: list[str]) -> dict[str, Float32Array]:
        """Some columns of a file of forecasts."""
        path = self.path / "forecasts" / file
        try:
            return read_columns(path, columns)
        except FileNotFoundError:
            raise InputError(
                f"{path}: gone since the folder was opened, as after `hyperlens clean`. Open the "
                "folder again."
            ) from None
        except (OSError, KeyError, pa.ArrowException):
            raise InputError(f"{path}: damaged. Delete it and run the study again.") from None

    def has_analysis(self, key: str) -> bool:
        """Whether an analysis is stored under this key. A truncated file does not count."""
        try:
            with (self.path / "analyses" / f"{key}.parquet").open("rb") as file:
                pq.read_metadata(file)
        except (OSError, pa.ArrowException):
            return False
        return True

    def analysis(self, key: str, columns: list[str] | None = None) -> pl.DataFrame:
        """The analysis that is stored under this key."""
        path = self.path / "analyses" / f"{key}.parquet"
        try:
            return pl.DataFrame(_read(path, columns))
        except (OSError, pa.ArrowException):
            raise InputError(f"{path}: damaged. Delete it and run the study again.") from None

    def analysis_fault(self, key: str) -> str | None:
        """Why this analysis failed in the last run, if it did."""
        path = self.path / "analyses" / f"{key}.failed"
        return path.read_text("utf-8") if path.exists() else None

    def read_table(self, name: str) -> pl.DataFrame | None:
        """One of the folder's own Parquet files, if it has it."""
        path = self.path / name
        try:
            return pl.DataFrame(_read(path, None)) if path.exists() else None
        except (OSError, pa.ArrowException):
            raise InputError(f"{path}: damaged. Restore it from a copy, or delete it.") from None

    def read_cache(self, name: str) -> pl.DataFrame | None:
        """As `read_table`, for a file that can be made again: a damaged one counts as missing."""
        try:
            return self.read_table(name)
        except InputError:
            return None

    def write_table(self, name: str, table: pl.DataFrame) -> None:
        """Write one of the folder's own Parquet files."""
        write_atomically(self.path / name, format_table(table, "parquet"))

    def test_rows(self, manifest: Manifest) -> pl.DataFrame:
        """The firm-months that are forecast, with their returns."""
        path = self.path / manifest.test_rows
        try:
            return pl.read_parquet(path, glob=False)
        except (OSError, pl.exceptions.PolarsError):
            raise InputError(f"{path}: missing or damaged. Run the study again.") from None


def _read(path: Path, columns: list[str] | None) -> pa.Table:
    with path.open("rb") as file:
        return pq.ParquetFile(file, page_checksum_verification=True).read(
            columns, use_threads=False
        )
