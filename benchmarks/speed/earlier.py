"""Commands under an earlier commit of this repository, and under the working tree."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASES = {"0.2": "8ab35cc", "0.3": "65b4ea8"}


@contextmanager
def released_tree(release: str = "0.2") -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASES[release]], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def environment_of(tree: Path) -> dict[str, str]:
    path = os.pathsep.join(str(tree / name) for name in ("src", "dashboards", "."))
    return os.environ | {"PYTHONPATH": path}


def python_in(tree: Path, *arguments: object, **environment: str) -> str:
    """The output of Python with this tree's packages."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=environment_of(tree) | environment,
        cwd=tree,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout
