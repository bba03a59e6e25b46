"""A study of the paper's size: 2,000 elastic nets in 10 models, 300 test months of 1,500 firms,
three validation lengths. One process fits it, without Ray or MLflow. A new one loads it and writes
all that `run` ends with: every table, the snapshot and the report. Hyperlens 0.3 does the same, and
so does a tenth of the study. Then the dashboard is opened on it in Chromium."""

import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.common import compare
from benchmarks.speed import system
from benchmarks.speed.browsing import browse
from benchmarks.speed.earlier import ROOT, released_tree

# Each step collects garbage as seldom as the command does, and ends by printing its peak memory.
# Watching that from outside would take a part of one of the cores, and `ru_maxrss` would start
# at the size of the process that has run the other benchmarks.
STEP = """
import gc, pathlib
gc.set_threshold(100_000)
{}
print(pathlib.Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
"""
FIT = """
import json, pathlib, sys
study, folder = json.loads(sys.argv[1]), pathlib.Path(sys.argv[2])
try:
    from hyperlens.runner import run_backtest
except ImportError:
    from benchmarks.common import fit_here
    fit_here(study, folder)
else:
    run_backtest(study, None, folder)
"""
CONCLUDE = """
import sys, time
import hyperlens
from hyperlens.results.registry import TABLES
from hyperlens.runner import write_report
results = hyperlens.load(sys.argv[1])
rows = {name: len(results.table(name)) for name in TABLES}
results.details.save_snapshot()
size = write_report(results).stat().st_size
started = time.perf_counter()
results.validate("model 0", 24, where={"alpha": lambda alpha: alpha < 0.001})
milliseconds = 1000 * (time.perf_counter() - started)
print(f"{rows['configs']:,} configurations, {len(rows)} tables, report {size / 1e6:.1f} MB")
print(f"validating a sub-grid: {milliseconds:.1f} ms, target 100 ms")
"""


def study_of(models: int, firms: int = 1670) -> dict[str, Any]:
    market = {"firms": firms, "months": 444, "characteristics": 6, "start": "1985-01"}
    return {
        "data": {"simulate": {"kind": "market"} | market},
        "schedule": {"test_start": "1997-01", "validation": [6, 24, 120]},
        "models": {
            f"model {n}": {
                "family": "enet",
                "grid": {
                    "alpha": {"geomspace": [1e-5 * (1 + n / 10), 0.015, 20]},
                    "l1_ratio": {"linspace": [0.1, 1, 10]},
                },
            }
            for n in range(models)
        },
    }


def watch(tree: Path, study: dict[str, Any], folder: Path) -> list[system.Watched]:
    """Fitting the study into a new folder, and concluding it."""
    shutil.rmtree(folder, ignore_errors=True)
    steps = []
    for code, *arguments in ((FIT, json.dumps(study), folder), (CONCLUDE, folder)):
        step = system.watch(["-P", "-c", STEP.format(code), *arguments], tree=tree)
        *lines, kilobytes = step.output.splitlines(keepends=True)
        steps.append(system.Watched(step.seconds, 1024 * int(kilobytes), "".join(lines)))
    return steps


def main() -> None:
    with tempfile.TemporaryDirectory() as name, released_tree("0.3") as released:
        folder = Path(name, "study")
        for tree in (released, ROOT):  # This compiles the kernels.
            watch(tree, study_of(1, firms=100), folder)
        theirs = watch(released, study_of(10), folder)
        tenth, ours = (watch(ROOT, study_of(models), folder) for models in (1, 10))
        browsing = browse(str(folder))
    print(ours[1].output, end="")
    compare("tables, snapshot and report", [theirs[1].seconds], [ours[1].seconds], 4)
    of_theirs, of_tenth, of_ours = (sum(s.seconds for s in run) for run in (theirs, tenth, ours))
    compare("from the panel to the report", [of_theirs], [of_ours], 4)
    print(f"ten times the configurations take {of_ours / of_tenth:.1f}x the time, target 12x")
    for step, before, now in zip(("fitting", "concluding"), theirs, ours, strict=True):
        print(f"{step}: {now.peak_bytes / 1e9:.2f} GB, and {before.peak_bytes / 1e9:.2f} in 0.3")
    print(browsing)
