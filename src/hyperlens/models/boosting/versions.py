"""The releases of XGBoost that the kernel reproduces."""

import re
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata

# From this release on, a split needs no least gain, so rounding noise alone can make one.
_FIRST_UNLIKE = (3, 5)


def kernel_mismatch() -> str | None:
    """Say why the kernel cannot stand in for the installed XGBoost, if it cannot."""
    version, limit = installed_version(), ".".join(map(str, _FIRST_UNLIKE))
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _FIRST_UNLIKE:
        return None
    return (
        f"The fast kernel does not reproduce XGBoost {version}, so the library fits every model, "
        f'which takes longer. To use the kernel: pip install "xgboost<{limit}"'
    )


def draws_are_known() -> bool:
    """Whether the kernel can repeat the installed XGBoost's draws of rows and features.

    They depend on its release and on its C++ library. Those of PyPI's 3.2 for Linux are known.
    """
    return installed_version().startswith("3.2.") and _is_built_by_gcc_10()


@cache
def _is_built_by_gcc_10() -> bool:
    with suppress(OSError, ValueError):  # It cannot be loaded, which the family's check reports.
        build = import_module("xgboost").build_info()
        return "GLIBC_VERSION" in build and build.get("GCC_VERSION", [0])[0] == 10
    return False


@cache
def installed_version() -> str:
    """XGBoost's version, if possible without the slow import."""
    try:
        return metadata.version("xgboost")
    except metadata.PackageNotFoundError:  # It may be installed as xgboost-cpu.
        return str(import_module("xgboost").__version__)
