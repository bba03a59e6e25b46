"""The benchmarks take too long to run here, but a name that moves must not break them unseen."""

import ast
import contextlib
import importlib

import pytest

from tests.helpers import ROOT

OURS = ("hyperlens", "benchmarks", "tests")
SCRIPTS = sorted((ROOT / "benchmarks").rglob("*.py"))


def imported_names(node):
    """Each (module, name), also inside functions and in code that is held as a string."""
    if isinstance(node, ast.ImportFrom) and node.module.startswith(OURS):
        yield from ((node.module, alias.name) for alias in node.names)
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and "import " in node.value:
        with contextlib.suppress(SyntaxError):
            yield from imported_names(ast.parse(node.value))
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.ExceptHandler):  # That code is for an earlier release.
            yield from imported_names(child)


def missing_names(source):
    missing = []
    for module, name in imported_names(ast.parse(source)):
        if not hasattr(importlib.import_module(module), name):
            try:
                importlib.import_module(f"{module}.{name}")
            except ModuleNotFoundError:
                missing.append(f"{module}.{name}")
    return missing


@pytest.mark.slow
def test_every_name_that_a_benchmark_imports_exists():
    missing = {path.name: missing_names(path.read_text()) for path in SCRIPTS}
    assert {script: names for script, names in missing.items() if names} == {}


def test_a_missing_name_or_a_star_is_found_in_a_function_and_in_a_string():
    source = 'def f():\n    from hyperlens import load, gone\nCODE = "from hyperlens.cli import *"'
    assert missing_names(source) == ["hyperlens.gone", "hyperlens.cli.*"]
