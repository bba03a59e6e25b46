"""The zip itself: its files by name, with their checksums."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from hyperlens.common.errors import InputError

INDEX = "package.json"
PACKAGE_FORMAT = 1  # The newest that can be read.
_LIMIT = "HYPERLENS_PACKAGE_MB"
_USUAL_LIMIT, _MOST_FILES = 1000, 1000
_ADDED_BY_MACOS = ("__MACOSX", ".DS_Store")
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@dataclass(frozen=True)
class Archive:
    """A package's files, and what its index says of them."""

    path: Path
    files: Mapping[str, bytes]
    index: Mapping[str, Any]

    def changes(self) -> list[str]:
        """Return a phrase for each file that is not as the index lists it."""
        listed, found = self.index["files"], _checksums(self.files)
        changes = []
        for name in sorted(listed.keys() | found.keys()):
            if listed.get(name) != found.get(name):
                what = "added" if name not in listed else "changed" if name in found else "removed"
                changes.append(f"{name} was {what}")
        return changes


def _checksums(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}


def pack_archive(files: Mapping[str, bytes], index: Mapping[str, Any]) -> bytes:
    """Return the zip of these files and their index. The same files always give the same bytes."""
    index = {"package_format": PACKAGE_FORMAT, **index, "files": _checksums(files)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {**files, INDEX: json.dumps(index, indent=1).encode()}.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def damaged(path: Path, what: str) -> InputError:
    """Return the error for a package that cannot be read."""
    return InputError(f"{path}: damaged: {what}. Ask its author for the file again.")


def read_archive(path: Path) -> Archive:
    """Read a package into memory. Nothing is written to disk."""
    if not path.is_file():
        what = "this is a folder" if path.is_dir() else "there is no such file"
        raise InputError(f"{path}: {what}. Give the zip that `hyperlens export` wrote.")
    try:
        with zipfile.ZipFile(path) as archive:
            files = {name: _read(archive, entry) for name, entry in _entries(archive, path).items()}
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}. Name a file that you can read.") from None
    except (*_UNREADABLE, OSError, ValueError):
        raise damaged(path, "it is no zip file, or is cut short or corrupted") from None
    return Archive(path, files, _parse_index(files.pop(INDEX), path))


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)  # Without a size, all of a bomb is inflated first.


def _entries(archive: zipfile.ZipFile, path: Path) -> dict[str, zipfile.ZipInfo]:
    """The files by name. One that was unpacked and zipped again may have them in a folder."""
    _check_size(archive.infolist(), path)
    entries = {}
    for entry in archive.infolist():
        name = PureWindowsPath(entry.filename)
        if name.anchor or ".." in name.parts:
            raise damaged(path, f"its file {entry.filename!r} points outside the package")
        if entry.is_dir() or set(name.parts) & set(_ADDED_BY_MACOS):
            continue
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise damaged(path, f"its file {entry.filename!r} is compressed in an unusual way")
        if name.as_posix() in entries:
            raise damaged(path, f"it has two files named {entry.filename!r}")
        entries[name.as_posix()] = entry
    indexes = [name for name in entries if name.rpartition("/")[2] == INDEX]
    if not indexes:
        raise InputError(
            f"{path}: not a replication package (it has no {INDEX}). Give the zip that "
            "`hyperlens export` wrote."
        )
    folder = min(indexes, key=len).removesuffix(INDEX)
    if outside := [name for name in entries if not name.startswith(folder)]:
        raise damaged(path, f"its file {outside[0]!r} is outside the package's folder")
    return {name.removeprefix(folder): entry for name, entry in entries.items()}


def size_limit() -> int:
    """Return the most bytes that a package may hold when it is unpacked."""
    asked = os.environ.get(_LIMIT, str(_USUAL_LIMIT))
    if not asked.isdecimal():
        raise InputError(f"{_LIMIT}: {asked!r} is no number of megabytes. Give one such as 2000.")
    return int(asked) * 10**6


def _check_size(entries: list[zipfile.ZipInfo], path: Path) -> None:
    if len(entries) > _MOST_FILES:
        raise damaged(path, f"it has {len(entries):,} files, and a package has under a hundred")
    if (size := sum(entry.file_size for entry in entries)) > size_limit():
        raise InputError(
            f"{path}: unpacked it has {size / 1e6:,.0f} MB, over the limit of "
            f"{size_limit() / 1e6:,.0f} MB. If you trust it and have the memory, raise {_LIMIT}."
        )


def _parse_index(text: bytes, path: Path) -> dict[str, Any]:
    try:
        index = dict(json.loads(text))
        is_newer, index["files"] = index["package_format"] > PACKAGE_FORMAT, dict(index["files"])
    except (ValueError, TypeError, KeyError, RecursionError):
        raise damaged(path, f"its {INDEX} cannot be read") from None
    if is_newer:
        raise InputError(
            f"{path}: written in package format {index['package_format']} by a newer hyperlens; "
            f"this one reads up to format {PACKAGE_FORMAT}. Upgrade hyperlens."
        )
    return index
