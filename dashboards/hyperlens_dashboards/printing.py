"""Figures for print: a plain style, and SVG, PDF and PNG by way of a browser that is installed.

The browser is run from its command line with every host name blocked, so nothing is fetched.
Kaleido is not used because the browser that it starts looks up outside hosts.
"""

import base64
import os
import platform
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from hyperlens.common.errors import InputError
from hyperlens_dashboards.figures.specifications import marks_as_lines

FORMATS = ("svg", "pdf", "png")
_BROWSERS = (
    *("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "microsoft-edge"),
    *("microsoft-edge-stable", "chrome", "msedge"),
)
_MAC_APPS = ("Google Chrome", "Microsoft Edge", "Chromium")
_WINDOWS_PROGRAMS = (
    "Google/Chrome/Application/chrome.exe",
    "Microsoft/Edge/Application/msedge.exe",
    "Chromium/Application/chrome.exe",
)
_WINDOWS_FOLDERS = ("PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA")
_FLAGS = (
    *("--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"),
)
_PIXELS_PER_INCH, _DOTS_PER_INCH, _SECONDS = 96, 300, 120
_BROWSERS_AT_ONCE = 2


def for_print(figure: go.Figure, width: float, height: float | None) -> go.Figure:
    """A copy of so many inches, with black axes and no title, buttons or grid."""
    plain = go.Figure(figure)
    lost = plain.layout.margin.t - (30 if plain.layout.showlegend else 12)
    plain.layout.updatemenus = ()
    marks_as_lines(plain)
    plain.update_layout(
        title=None,
        width=round(width * _PIXELS_PER_INCH),
        height=round(height * _PIXELS_PER_INCH) if height else plain.layout.height - lost,
        margin={"t": plain.layout.margin.t - lost},
        font={"family": "Helvetica, Arial, Liberation Sans, sans-serif", "color": "black"},
    )
    for update in (plain.update_xaxes, plain.update_yaxes):
        update(showgrid=False, linecolor="black", ticks="outside", ticklen=3)
    return plain


def _usual_places() -> list[str]:
    """Where macOS and Windows install browsers, without putting them on the PATH."""
    if platform.system() == "Darwin":
        folders = (Path("/Applications"), Path.home() / "Applications")
        return [f"{each}/{app}.app/Contents/MacOS/{app}" for each in folders for app in _MAC_APPS]
    roots = filter(None, map(os.environ.get, _WINDOWS_FOLDERS))
    return [str(Path(root, program)) for root in roots for program in _WINDOWS_PROGRAMS]


def find_browser() -> str:
    """The path of Chromium, Chrome or Edge."""
    named = os.environ.get("HYPERLENS_BROWSER")
    for name in [named] if named else [*_BROWSERS, *_usual_places()]:
        if path := shutil.which(name):
            return path
    missing = (
        f"HYPERLENS_BROWSER: there is no program {named!r}" if named else "no browser was found"
    )
    raise InputError(
        f"{missing}. SVG, PDF and PNG are drawn by Chromium, Chrome or Edge: install one, or name "
        "it in HYPERLENS_BROWSER. A file that ends in .html needs none."
    )


def render(figure: go.Figure, format_: str) -> bytes:
    """The figure in one of `FORMATS`, at the width and height of its layout."""
    return render_all([figure], format_)[0]


def render_all(figures: Sequence[go.Figure], format_: str) -> list[bytes]:
    """The same for several figures. One browser draws them all, since it is slow to start."""
    browser = find_browser()
    # A browser that is installed as a snap sees the working folder, but not the system's /tmp.
    parent = Path.cwd() if "snap" in Path(browser).parts else None
    with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as name:
        images = _images(browser, Path(name), figures, "png" if format_ == "png" else "svg")
        if format_ != "pdf":
            return images

        def pdf(place: int) -> bytes:
            return _pdf(browser, Path(name, str(place)), figures[place], images[place])

        with ThreadPoolExecutor(_BROWSERS_AT_ONCE) as pool:
            return list(pool.map(pdf, range(len(figures))))


def _images(browser: str, folder: Path, figures: Sequence[go.Figure], format_: str) -> list[bytes]:
    content = ",".join(figure.to_json() for figure in figures).replace("<", "\\u003c")
    script = f"""
        const format = "{format_}", isSvg = format == "svg";
        const scale = isSvg ? 1 : {_DOTS_PER_INCH / _PIXELS_PER_INCH};
        (async () => {{
          let text = "";
          for (const figure of [{content}]) {{
            const {{width, height}} = figure.layout;
            const options = {{format, width, height, scale, imageDataOnly: true}};
            const data = await Plotly.toImage(figure, options);
            text += "image:" + (isSvg ? btoa(unescape(encodeURIComponent(data))) : data) + ":end";
          }}
          document.documentElement.textContent = text;
        }})();"""
    page = f"<body><script>{get_plotlyjs()}</script><script>{script}</script>"
    done = _browse(browser, folder, page, "--virtual-time-budget=600000", "--dump-dom")
    if len(found := re.findall(r"image:([\w+/=]+):end", done.stdout)) != len(figures):
        cause = (done.stderr.strip().splitlines() or ["no message"])[-1]
        raise RuntimeError(f"{browser} drew nothing ({cause}). A file in .html needs no browser.")
    return list(map(base64.b64decode, found))


def _pdf(browser: str, folder: Path, figure: go.Figure, svg: bytes) -> bytes:
    style = "@page {{size: {}px {}px; margin: 0}} body {{margin: 0}} svg {{display: block}}"
    page = f"<style>{style.format(figure.layout.width, figure.layout.height)}</style>{svg.decode()}"
    folder.mkdir()
    _browse(browser, folder, page, "--no-pdf-header-footer", f"--print-to-pdf={folder / 'out.pdf'}")
    return (folder / "out.pdf").read_bytes()


def _browse(
    browser: str, folder: Path, page: str, *flags: str
) -> "subprocess.CompletedProcess[str]":
    (folder / "page.html").write_text(f"<!doctype html><meta charset=utf-8>{page}", "utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    profile, address = f"--user-data-dir={folder / 'profile'}", (folder / "page.html").as_uri()
    command = [browser, *_FLAGS, *as_root, profile, *flags, address]
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=_SECONDS, check=False
    )
