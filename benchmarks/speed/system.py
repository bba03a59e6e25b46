"""Run the real command and watch all of its processes."""

import contextlib
import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
import psutil
import yaml

from benchmarks.speed.earlier import ROOT, environment_of


@dataclass(frozen=True)
class Watched:
    seconds: float
    peak_bytes: int  # Proportional set size, so that shared memory counts once.
    output: str


def watch(
    arguments: list[Any], *, cpus: int | None = None, memory: bool = False, tree: Path = ROOT
) -> Watched:
    """`cpus` pins every process to that many cores, the driver and Ray's own included."""
    pin = (
        None
        if cpus is None
        else lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cpus])
    )
    started, peak = time.perf_counter(), 0
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=pin,
        env=environment_of(tree),
    )
    root, output = psutil.Process(process.pid), None
    while output is None:
        with contextlib.suppress(psutil.Error):
            members = (root, *root.children(recursive=True)) if memory else ()
            peak = max(peak, sum(member.memory_full_info().pss for member in members))
            peak = max(peak, _high_water_mark(process.pid)) if memory else 0
        with contextlib.suppress(subprocess.TimeoutExpired):
            output = process.communicate(timeout=0.3)[0]
    if process.returncode:
        raise RuntimeError(f"{arguments} ended with {process.returncode}")
    return Watched(time.perf_counter() - started, peak, output)


def _high_water_mark(pid: int) -> int:
    """The most memory that one process has held so far. A brief peak falls between samples."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(found[1]) if found else 0


def hyperlens(command: str, study: dict[str, Any], folder: Path, **options: Any) -> Watched:
    file = folder.with_suffix(".yaml")
    file.write_text(yaml.safe_dump(study, sort_keys=False))
    return watch(["-m", "hyperlens", command, file, "--out", folder], **options)


def fitting_seconds(folder: Path) -> float:
    """Workers' CPU time spent on fitting, forecasting and scoring, summed over tasks."""
    return float(pl.read_parquet(folder / "scores", columns=["seconds"])["seconds"].sum())
