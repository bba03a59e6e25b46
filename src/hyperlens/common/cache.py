"""Where things are kept that only save time."""

import hashlib
import os
from functools import cache
from importlib.util import find_spec
from pathlib import Path


def cache_folder() -> Path | None:
    """The user's cache, unless it is turned off."""
    setting = os.environ.get("HYPERLENS_CACHE")
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "hyperlens")
    return None if setting == "off" else Path(setting or default)


@cache
def code_fingerprint() -> str:
    """A fingerprint of the installed hyperlens. Unlike its version, it changes with any file."""
    specs = (find_spec(package) for package in ("hyperlens", "hyperlens_dashboards"))
    fingerprint = hashlib.sha256()
    for root in (Path(spec.origin).parent for spec in specs if spec and spec.origin):
        for folder, subfolders, names in os.walk(root):
            subfolders[:] = sorted(name for name in subfolders if name != "__pycache__")
            for name in sorted(names):
                fingerprint.update(name.encode() + Path(folder, name).read_bytes())
    return fingerprint.hexdigest()[:24]
