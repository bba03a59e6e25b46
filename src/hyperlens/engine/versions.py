"""Every node must have this machine's versions: others would give other numbers."""

import hashlib
import platform
from collections.abc import Callable, Sequence
from importlib import metadata, util
from pathlib import Path

from hyperlens.common.errors import InputError, log
from hyperlens.engine.inspection import alive_nodes, ask

_SECONDS_TO_ANSWER = 120

Versions = dict[str, str]


def version_reader(imports: Sequence[str]) -> Callable[[], Versions]:
    """A function that gives the versions of the packages on the node where it runs.

    It is a closure, so that Ray sends its code: it must also run where hyperlens is missing.
    """

    def versions() -> Versions:
        installed = {"python": ".".join(platform.python_version_tuple()[:2])}
        for name in (
            "hyperlens",
            "numpy",
            "scipy",
            "numba",
            "pyarrow",
            "torch",
            "xgboost",
            "optuna",
        ):
            try:
                installed[name] = metadata.version(name).partition("+")[
                    0
                ]  # CPU and CUDA builds agree.
            except metadata.PackageNotFoundError:
                installed[name] = "absent"
        owners = metadata.packages_distributions() if imports else {}
        for name in imports:
            releases = ", ".join(map(metadata.version, sorted(set(owners.get(name, ())))))
            installed[name] = (releases or "present") if util.find_spec(name) else "absent"
        package = util.find_spec("hyperlens")
        files = (
            sorted(Path(package.origin).parent.rglob("*.py")) if package and package.origin else []
        )
        installed["hyperlens source"] = hashlib.sha256(
            b"".join(map(Path.read_bytes, files))
        ).hexdigest()[:8]
        return installed

    return versions


def differences(here: Versions, there: Versions) -> str:
    """The versions that differ between two nodes, in words; empty if none does."""
    return ", ".join(
        f"{name} {there[name]} (here {version})"
        for name, version in here.items()
        if there[name] != version
    )


def check_versions(imports: Sequence[str]) -> None:
    """Refuse a cluster whose nodes have other versions than this machine."""
    read, faults = version_reader(imports), []
    asked = {node: ask(node, read, seconds=_SECONDS_TO_ANSWER) for node in alive_nodes()}
    here = read()
    for node, answer in asked.items():
        try:
            mismatch = differences(here, answer())
        except RuntimeError:
            log.warning("Node %s did not answer; it is checked if it takes work.", node.address)
        else:
            faults += [f"node {node.address} has {mismatch}"] if mismatch else []
    if faults:
        raise InputError(
            "\n".join([*faults, "Install the same versions on every node, and restart Ray there."])
        )
