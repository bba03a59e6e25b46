"""The keys of the fits behind the latest month's predictions, which the manifest does not list."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from hyperlens.store.files import write_atomically

_FILE = "latest-prediction.json"


class PredictionKeys(BaseModel):
    """What `predict` would need again for this month."""

    month: str = ""
    results: set[tuple[str, str]] = set()  # (configuration, split)
    analyses: set[str] = set()


def read_prediction_keys(folder: Path) -> PredictionKeys:
    """The saved keys. There are none if the file is missing or damaged."""
    with suppress(FileNotFoundError, ValueError):
        return PredictionKeys.model_validate_json((folder / _FILE).read_bytes())
    return PredictionKeys()


def save_prediction_keys(
    folder: Path, month: str, results: Iterable[tuple[str, str]], analyses: Iterable[str]
) -> None:
    """Add these keys to those of the same month, or replace those of another."""
    saved = read_prediction_keys(folder)
    saved = saved if saved.month == month else PredictionKeys()
    keys = {
        "results": sorted({*saved.results, *results}),
        "analyses": sorted({*saved.analyses, *analyses}),
    }
    write_atomically(folder / _FILE, json.dumps({"month": month} | keys).encode())
