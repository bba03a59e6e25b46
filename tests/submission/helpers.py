"""Compile LaTeX, and tamper with packages."""

import hashlib
import io
import json
import re
import subprocess
import zipfile

import polars as pl

from tests.helpers import tool

HOSTILE = "a_b & 5% #1 é 中文 \\input{x} $^~ [*] Привет 🙂"
ESTIMATOR = """
import pathlib
from sklearn.linear_model import Ridge
pathlib.Path(__file__).with_name("imported").touch()

class Estimator(Ridge):
    def __init__(self, alpha=1.0, api_key="", cache=""):
        super().__init__(alpha=alpha)
        self.api_key, self.cache = api_key, cache

    def fit(self, X, y):
        if self.alpha == 13:
            raise ValueError(f"cannot read {__file__}")
        return super().fit(X, y)
"""


def firm_id(number):
    return f"FIRMQZ{number:04}"


def compiled(tex):
    """The text of the PDF. Nothing may be undefined, or wider or taller than the page."""
    for _ in range(2):
        command = [tool("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", tex.name]
        done = subprocess.run(command, cwd=tex.parent, capture_output=True, check=False)
        log = tex.with_suffix(".log").read_text(errors="replace")
        assert done.returncode == 0, log[-2000:]
    faults = re.findall(
        r"^(?:Overfull|Missing char|.*(?:too large|undefined|multiply)).*", log, re.M
    )
    assert not faults, faults
    command = [tool("pdftotext"), "-layout", tex.with_suffix(".pdf"), "-"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def in_a_paper(folder, tables):
    """A narrow page with nothing but the packages that the tables ask for."""
    start = r"\documentclass[12pt]{article}\usepackage{array,booktabs,graphicx}\begin{document}"
    (folder / "paper.tex").write_text("\n\\clearpage\n".join([start, *tables, r"\end{document}"]))
    return folder / "paper.tex"


def unpacked(package):
    with zipfile.ZipFile(package) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(files, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def forged(package, path, edits):
    """A copy with these files edited, and with checksums that hide it."""
    files = unpacked(package)
    index = json.loads(files["package.json"])
    for name, edit in edits.items():
        files[name] = edit(files[name])
        index["files"][name] = hashlib.sha256(files[name]).hexdigest()
    return zipped(files | {"package.json": json.dumps(index)}, path)


def scaling(column, factor, rows=True):
    """An edit that multiplies a column of a CSV file in these rows."""

    def edit(content):
        table = pl.read_csv(io.BytesIO(content), infer_schema=False)
        scaled = (pl.col(column).cast(pl.Float64) * factor).cast(pl.String)
        return (
            table.with_columns(pl.when(rows).then(scaled).otherwise(column).alias(column))
            .write_csv()
            .encode()
        )

    return edit
