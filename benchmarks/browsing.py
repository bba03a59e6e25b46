"""Time the dashboard in Chromium: from a request or a click until every chart is drawn."""

import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

from playwright.sync_api import Page, sync_playwright

PORT = 8059
_DRAWN = """address => document.querySelector("#body > div")?.dataset.address === address
    && [...document.querySelectorAll(".dash-graph")].every(graph => graph.querySelector(".main-svg")
        && !graph.classList.contains("dash-graph--pending"))"""


def _until_drawn(page: Page, act: Callable[[], object], address: str) -> float:
    started = time.perf_counter()
    act()
    page.wait_for_function(_DRAWN, arg=address)
    return time.perf_counter() - started


def _clicks(page: Page, path: str, key: str, values: list[str], labels: list[str]) -> str:
    _until_drawn(page, lambda: page.goto(f"http://127.0.0.1:{PORT}/{path}"), f"/{path}")
    times = [
        _until_drawn(
            page,
            lambda label=label: page.get_by_label(label, exact=True).dispatch_event("click"),
            f"/{path}?{key}={value}",
        )
        for value, label in zip(values, labels, strict=True)
    ]
    return (
        f"{path or 'overview'} by {key}: median {statistics.median(times):.2f} s, slowest "
        f"{max(times):.2f} s"
    )


def browse(folder: str) -> str:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, started = (
            browser.new_page(viewport={"width": 1440, "height": 900}),
            time.perf_counter(),
        )
        command = [sys.executable, "-m", "hyperlens", "dashboard", folder, "--port", str(PORT)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                address, ready = server.stdout.readline().strip(), time.perf_counter() - started
                first = _until_drawn(page, lambda: page.goto(address), "/")
                metrics = (["sharpe", "rank_ic", "r2_oos"], ["Sharpe ratio", "rank IC", "R²"])
                models = ([f"model+{n}" for n in range(1, 6)], [f"model {n}" for n in range(1, 6)])
                lengths = (["6", "120", "24"], ["6 months", "120 months", "24 months"])
                controls = [
                    _clicks(page, "", "metric", *metrics),
                    _clicks(page, "sensitivity", "model", *models),
                    _clicks(page, "sensitivity", "metric", *metrics),
                    *(
                        _clicks(page, path, "validation", *lengths)
                        for path in ("what-if", "over-time", "cross-section", "portfolios")
                    ),
                ]
            finally:
                server.terminate()
    lines = [
        f"dashboard ready in {ready:.1f} s; its first page takes {first:.1f} s, target 3 s",
        "controls, target 0.5 s:",
    ]
    return "\n".join([*lines, *(f"  {line}" for line in controls)])
