"""The libraries and the kind of processor behind a fit. Others may give other numbers."""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

from hyperlens.common.machine import processor_kind
from hyperlens.models.gpu import library_of
from hyperlens.models.protocol import Family
from hyperlens.store.fits import PROCESSOR

_OF_EVERY_FIT = ("hyperlens", "numpy", "scipy", "numba")


def outside_packages(family: Family, values: Mapping[str, Sequence[Any]]) -> set[str]:
    """The packages beyond our own whose code a family runs, for these hyperparameters."""
    paths = {*family.imports(values), getattr(family.fit, "func", family.fit).__module__}
    return {path.partition(".")[0] for path in paths} - {"hyperlens", "__main__"}


def software_of(
    family: Family, values: Mapping[str, Sequence[Any]], *, is_search: bool, device: str
) -> dict[str, str]:
    """The version of each library that this process fits a family with, and its processor."""
    packages = outside_packages(family, values)
    names = [*_OF_EVERY_FIT, *_with_requirements(tuple(sorted(packages)))]
    if library := library_of(family):
        names.append(library)
    if is_search:
        names.append("optuna")
    versions = {name: version for name in names if (version := _version(name))}
    return versions | {PROCESSOR: processor_kind() if device == "cpu" else "a CUDA GPU"}


@cache
def _with_requirements(packages: Iterable[str]) -> list[str]:
    """The distributions that hold these packages, and those that they require."""
    owners, names = metadata.packages_distributions() if packages else {}, []
    for name in (name for package in packages for name in owners.get(package, [package])):
        names.append(name)
        with suppress(metadata.PackageNotFoundError):
            needed = (text for text in metadata.requires(name) or () if "extra ==" not in text)
            names += [re.split(r"[^\w.-]", text)[0] for text in needed]
    return [name.lower() for name in names]


def _version(name: str) -> str | None:
    """That of the module if it is loaded, since an upgrade does not reach a running process."""
    version = getattr(sys.modules.get(name), "__version__", None) or _installed_version(name)
    return version and str(version).partition("+")[0]  # CPU and CUDA builds agree.


@cache
def _installed_version(name: str) -> str | None:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(name)
    return None
