"""Write an appendix's files without losing anything that its author has written."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from hyperlens.common.errors import InputError
from hyperlens.common.text import listed
from hyperlens.store.files import save_file

_RECORD = ".hyperlens.json"  # The checksum of each file as it was last written.


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write these files, and remove those of the last time that are no longer wanted."""
    if folder.is_file():
        raise InputError(f"{folder}: this is a file. Give a folder for the appendix.")
    record: dict[str, str] = {}
    with suppress(OSError, ValueError, TypeError):
        record = dict(json.loads((folder / _RECORD).read_bytes()))

    def on_disk(name: str) -> str | None:
        path = folder / name
        return _checksum(path.read_bytes()) if path.is_file() else None

    fresh = {name: _checksum(content) for name, content in files.items()}
    if edited := [n for n in files if on_disk(n) not in (None, record.get(n), fresh[n])]:
        raise InputError(
            f"{folder}: your own {listed(edited, 4)} would be overwritten. Keep your version under "
            "another name, or choose another folder with -o. Nothing was written."
        )
    for name, content in files.items():
        save_file(folder / name, content)
    for name in record.keys() - files.keys():
        if (folder / name).resolve().is_relative_to(folder.resolve()) and on_disk(name) == record[
            name
        ]:
            (folder / name).unlink()
    save_file(folder / _RECORD, json.dumps(fresh, indent=1).encode())


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()  # Git may change line ends.
