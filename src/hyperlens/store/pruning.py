"""Take results out of a study folder. If that is cut off, those that are to stay are whole."""

import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import polars as pl

from hyperlens.common.digests import digest
from hyperlens.store.fits import VOLATILITY, Files, pack_tables
from hyperlens.store.folder import StudyFolder

_OUR_NAME = re.compile(r"[0-9a-f]{24}\.parquet")  # A user's own files are left alone.


def prune_results(
    folder: StudyFolder, kept: Collection[tuple[str, str]], *, dry_run: bool
) -> tuple[int, int]:
    """Remove all results but those with these (configuration, split) keys.

    Returns:
        How many results that is, and the bytes that it frees.
    """
    current = folder.scores().select("config_key", "split_key", "file").iter_rows()
    # Of two results under the same keys, such as a failure and its retry, only one is read.
    places = {(config, split, file) for config, split, file in current if (config, split) in kept}
    changes = []
    for name, scores in _readable_files(folder):
        keys = scores.select("config_key", "split_key").iter_rows()
        staying = scores.filter(pl.Series([(*key, name) in places for key in keys]))
        if len(staying) < len(scores):
            changes.append((name, staying, len(scores) - len(staying)))
    freed = 0
    # Whole files go first: one that a cut-off pruning left may have the name of one to be written.
    for name, staying, _ in sorted(changes, key=lambda change: len(change[1])):
        files = _repack(folder, name, staying) if len(staying) else {}
        if not dry_run:
            folder.add(files)
        old = (folder.path / kind / name for kind in ("scores", "forecasts"))
        freed += sum(_remove(path, dry_run=dry_run) for path in old) - sum(map(len, files.values()))
    for path in _our_files(folder.path / "forecasts"):
        if not (folder.path / "scores" / path.name).exists():  # A run was killed between the two.
            freed += _remove(path, dry_run=dry_run)
    return sum(removed for _, _, removed in changes), freed


def prune_analyses(folder: StudyFolder, kept: Collection[str], *, dry_run: bool) -> tuple[int, int]:
    """Remove all analyses but those with these keys. Gives their number and their bytes."""
    unused = [path for path in _our_files(folder.path / "analyses") if path.stem not in kept]
    return len(unused), sum(_remove(path, dry_run=dry_run) for path in unused)


def _our_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if _OUR_NAME.fullmatch(path.name))


def _readable_files(folder: StudyFolder) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each file of scores by name. One that cannot be read may hold anything, and so must stay."""
    for path in _our_files(folder.path / "scores"):
        if (scores := folder.scores_in(path)) is not None:
            yield path.name, scores


def _repack(folder: StudyFolder, name: str, scores: pl.DataFrame) -> Files:
    """These of a file's results, under a new name: two files cannot be replaced in one step."""
    volatilities = (json.loads(details or "{}").get(VOLATILITY) for details in scores["details"])
    columns = list(filter(None, dict.fromkeys([*scores["forecast_column"], *volatilities])))
    forecasts = folder.forecasts(name, columns) if columns else {}
    return pack_tables(digest(name, len(scores)), scores.to_dict(as_series=False), forecasts)


def _remove(path: Path, *, dry_run: bool) -> int:
    size = path.stat().st_size if path.exists() else 0
    if not dry_run:
        path.unlink(missing_ok=True)
    return size
