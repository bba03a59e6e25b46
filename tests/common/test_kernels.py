"""A compiled kernel is never older than the code that it was compiled from."""

import ast
import subprocess
import sys

import pytest

from hyperlens.common.arrays import kernel_files
from tests.helpers import ROOT

HEAD = "from hyperlens.common.arrays import kernel\n"


@pytest.mark.slow
def test_a_change_in_a_kernel_reaches_its_callers_in_other_files(tmp_path):
    (package := tmp_path / "kernels").mkdir()
    (package / "outer.py").write_text(
        f"{HEAD}from kernels.inner import inner\n@kernel\ndef outer():\n    return inner()\n"
    )
    script = (
        "from kernels.outer import outer; print(outer(), len(outer._compiled.stats.cache_hits))"
    )
    printed = []
    for value in (1, 1, 22):
        if not printed or value != 1:
            (package / "inner.py").write_text(f"{HEAD}@kernel\ndef inner():\n    return {value}\n")
        printed.append(
            subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()
        )
    assert printed == [[b"1", b"0"], [b"1", b"1"], [b"22", b"0"]]


def test_all_that_a_kernel_takes_from_our_other_files_is_in_the_fingerprint():
    files, used = kernel_files(ROOT / "src/hyperlens"), set()
    for module in (ast.parse(file.read_text()) for file in files):
        homes = {
            alias.name: ROOT / "src" / f"{node.module.replace('.', '/')}.py"
            for node in module.body
            if isinstance(node, ast.ImportFrom) and node.module.startswith("hyperlens")
            for alias in node.names
        }
        for function in module.body:
            if "kernel" in map(ast.unparse, getattr(function, "decorator_list", ())):
                nodes = (node for line in function.body for node in ast.walk(line))
                used |= {homes[n.id] for n in nodes if isinstance(n, ast.Name) and n.id in homes}
    assert used
    assert used <= set(files)
