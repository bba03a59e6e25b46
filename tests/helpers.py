"""Small panels, and ways to run a study: in this process, or as a user would."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import polars as pl
import pytest
import yaml

from hyperlens.engine.inline import InlineExecutor
from hyperlens.models.protocol import Workspace, take_sample
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.panel.simulate import simulate
from hyperlens.runner import prepare
from hyperlens.spec.schema import Simulate
from hyperlens.spec.study import read_study

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "hyperlens"]


def market(firms=60, months=60, signal=3, seed=0, characteristics=6):
    """From 2000-01."""
    sizes = {"firms": firms, "months": months, "characteristics": characteristics, "industries": 4}
    return simulate(Simulate(kind="market", start="2000-01", signal=signal, **sizes), seed).drop(
        "true_volatility"
    )


def study_of(models=None, data=None, **schedule):
    return {
        "name": "test",
        "data": {"timing": "lagged", "industry": "industry", "size": "size"} | (data or {}),
        "schedule": {"test_start": "2003-01", "validation": [6]} | schedule,
        "models": models or {"ols": {"family": "ols"}},
    }


def panel_of(frame=None, **data):
    study = study_of() | {"data": {"timing": "lagged"} | data}
    return build_panel(read_study(study, FAMILIES), frame)


def sample_of(frame, *, validation=12, test=12, seed=0, **data):
    """A sample, and the features and returns of the months after it."""
    matrix = panel_of(frame, **{"industry": "industry"} | data).matrix
    stop = matrix.months.stop - test
    cut = stop - validation
    sample = take_sample(matrix, range(matrix.months.start, cut), range(cut, stop), seed)
    rows = matrix.rows(range(stop, matrix.months.stop))
    return sample, matrix.features[rows, : len(sample.names)], matrix.returns[rows]


def fit(family, sample, *values, workspace=None):
    family = FAMILIES[family]
    configs = [family.complete(v) for v in values]
    return family.fit(configs, sample, workspace or Workspace(), None)


def pending_tasks(study, frame, out):
    return prepare(study, frame, out).missing()


def running_only(choose):
    """An executor that runs those of each round's tasks that `choose` returns."""

    class Choosy(InlineExecutor):
        def run(self, tasks, *others):
            super().run(choose(tasks), *others)

    return Choosy


def recording(seen):
    """An executor that adds to this list every task that it runs."""
    return running_only(lambda tasks: seen.extend(tasks) or tasks)


def command(*arguments, cwd=None, prefix=(), env=None):
    return subprocess.run(
        [*prefix, *COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        check=False,
    )


def contents(folder):
    return {path: path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}


def tool(*names):
    for name in names:
        if path := shutil.which(name):
            return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {names[0]}")


def from_month(month):
    return pl.col("month") >= month


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def watch_faults(page, home):
    """Collects console errors, dialogs and requests to anywhere but `home` in `page.faults`."""
    page.faults = []
    page.on("console", lambda message: message.type == "error" and page.faults.append(message.text))
    page.on("request", lambda r: r.url.startswith((home, "blob:")) or page.faults.append(r.url))
    for event in ("pageerror", "dialog"):
        page.on(event, lambda fault: page.faults.append(fault))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def install_example_family(site):
    """Lays out the manual's example package as pip would. Gives the study keys that use it."""
    project = tomllib.loads(blocks("extending.md", "toml")[0])["project"]
    ((group, entries),) = project["entry-points"].items()
    (info := site / "my_models-1.0.dist-info").mkdir(parents=True)
    (site / "my_models.py").write_text(blocks("extending.md", "python")[1])
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    (info / "top_level.txt").write_text("my_models\n")
    lines = [f"[{group}]", *(f"{name} = {path}" for name, path in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
    return yaml.safe_load(blocks("extending.md", "yaml")[-1])


def unfold(page):
    """Opens every folded part, and waits for its charts."""
    page.evaluate("document.querySelectorAll('details').forEach(fold => { fold.open = true; })")
    page.wait_for_selector("details:not([data-drawn])", state="detached", timeout=120_000)


def first_screen(page):
    """The answer and the titles of the figures that a window of 1366 x 768 shows whole."""
    page.set_viewport_size({"width": 1366, "height": 768})
    return page.evaluate(
        """() => [...document.querySelectorAll('.answer, figure:not([hidden])')]
            .filter(e => e.checkVisibility() && e.getBoundingClientRect().bottom <= innerHeight)
            .map(e => (e.querySelector('h3') ?? e).textContent)"""
    )
