"""Time the dashboard in Chromium: from a request or a click until its charts are drawn."""

import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from playwright.sync_api import Page, sync_playwright

PORT = 8059
_CLICK = "value => document.querySelector(`input[value='${value}']`).click()"
_DRAWN = "([stage, address]) => document.querySelector('#body > div')?.dataset[stage] === address"


def _until_drawn(page: Page, act: Callable[[], object], address: str) -> list[float]:
    """Seconds until the charts in the window are drawn, and until all are."""
    started, times = time.perf_counter(), []
    act()
    for stage in ("shown", "address"):
        page.wait_for_function(_DRAWN, arg=[stage, address])
        times.append(time.perf_counter() - started)
    return times


def _clicks(page: Page, path: str, key: str, values: list[str]) -> str:
    _until_drawn(page, lambda: page.goto(f"http://127.0.0.1:{PORT}/{path}"), f"/{path}")
    times = [
        _until_drawn(
            page,
            lambda value=value: page.evaluate(_CLICK, value.replace("+", " ")),
            f"/{path}?{key}={value}",
        )
        for value in values
    ]
    shown, whole = zip(*times, strict=True)
    return (
        f"{path or 'overview'} by {key}: in view {statistics.median(shown):.2f} s "
        f"(slowest {max(shown):.2f}), whole page {statistics.median(whole):.2f} s"
    )


@contextmanager
def _dashboard(folder: str) -> Iterator[tuple[Page, str, float]]:
    """A blank page, the address of the folder's dashboard, and its seconds to start."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, started = (
            browser.new_page(viewport={"width": 1440, "height": 900}),
            time.perf_counter(),
        )
        command = [sys.executable, "-m", "hyperlens", "dashboard", folder, "--port", str(PORT)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield page, server.stdout.readline().strip(), time.perf_counter() - started
            finally:
                server.terminate()


def time_page(folder: str, path: str) -> float:
    """Seconds from a click on a page of "What matters?" until all its charts are drawn."""
    with _dashboard(folder) as (page, address, _):
        _until_drawn(page, lambda: page.goto(f"{address}sensitivity"), "/sensitivity")
        return _until_drawn(page, lambda: page.click(f"nav.pages a[href='/{path}']"), f"/{path}")[1]


def browse(folder: str) -> str:
    with _dashboard(folder) as (page, address, ready):
        first = _until_drawn(page, lambda: page.goto(address), "/")[1]
        metrics = ["sharpe", "rank_ic", "r2_oos"]
        models = [f"model+{n}" for n in range(1, 6)]
        lengths = ["6", "120", "24"]
        controls = [
            _clicks(page, "", "metric", metrics),
            _clicks(page, "sensitivity", "model", models),
            _clicks(page, "sensitivity", "metric", metrics),
            *(
                _clicks(page, path, "validation", lengths)
                for path in ("picks", "what-if", "over-time", "cross-section", "portfolios")
            ),
        ]
    lines = [
        f"dashboard ready in {ready:.1f} s; its first page takes {first:.1f} s, target 3 s",
        "controls, target 0.5 s:",
    ]
    return "\n".join([*lines, *(f"  {line}" for line in controls)])
