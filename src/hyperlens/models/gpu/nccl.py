"""torch and XGBoost ask for NCCL packages of two CUDA versions, which install the same file."""

import re
from importlib import metadata
from pathlib import Path


def overwritten_nccl() -> str | None:
    """The NCCL package that torch is linked to, as pip names it, if another has overwritten it.

    XGBoost loads NCCL only to train on several GPUs at once, so torch's is the one to keep.
    """
    try:
        wanted = re.search(r"nvidia-nccl-cu\d+", " ".join(metadata.requires("torch") or ()))
        if wanted is None:
            return None
        package = metadata.distribution(wanted[0])
        files = [file for file in package.files or () if file.name.startswith("libnccl.so")]
        if all(file.size in (None, Path(file.locate()).stat().st_size) for file in files):
            return None
    except (metadata.PackageNotFoundError, OSError):
        return None
    return f"{wanted[0]}=={package.version}"


def nccl_clash() -> str | None:
    """The way out, if torch's NCCL has been overwritten."""
    pin = overwritten_nccl()
    return pin and (
        "Another package has overwritten torch's NCCL. Run: pip install --force-reinstall "
        f"--no-deps {pin}"
    )


if __name__ == "__main__" and (overwritten := overwritten_nccl()):
    print(overwritten)
