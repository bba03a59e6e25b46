"""Kernels in an installation that cannot be written to."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PACKAGE = """
from hyperlens.common.arrays import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def run(tmp_path):
    """Calls a kernel with no home, and says whether it came from the cache."""
    (tmp_path / "installed").mkdir()
    (tmp_path / "installed/__init__.py").write_text(PACKAGE)
    (tmp_path / "installed/__pycache__").touch()  # Even root cannot write into a file.
    (tmp_path / "tmp").mkdir()

    def call(**variables):
        code = (
            "from installed import double; print(double(2), len(double._compiled.stats.cache_hits))"
        )
        environment = {"HOME": "/dev/null", "TMPDIR": str(tmp_path / "tmp")} | variables
        printed = subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment
        )
        return {b"4 1\n": "cached", b"4 0\n": "compiled"}[printed]

    return call


def test_they_are_kept_in_a_private_folder_with_files_for_each_processor(run, tmp_path):
    assert [run(), run(), run(NUMBA_CPU_NAME="generic")] == ["compiled", "cached", "compiled"]
    (folder,) = (tmp_path / "tmp").iterdir()
    assert (folder.stat().st_mode & 0o777, len(list(folder.rglob("*.nbi")))) == (0o700, 2)


def test_a_folder_that_others_can_write_to_is_not_used_and_the_users_own_is(run, tmp_path):
    (shared := tmp_path / "tmp" / f"hyperlens-kernels-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    assert (run(), list(shared.iterdir())) == ("compiled", [])
    run(HYPERLENS_CACHE=str(tmp_path / "mine"))
    assert len(list(tmp_path.glob("mine/kernels/*/*.nbi"))) == 1
