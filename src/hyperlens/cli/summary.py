"""What `hyperlens run` ends with: the answer on one screen, and where to find the evidence."""

import shlex
import shutil
import textwrap

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.links import runs_page
from hyperlens.common.text import counted, p_cell, shorten_name
from hyperlens.evaluation.parts import R2_PARTS
from hyperlens.results import StudyResults
from hyperlens.store.files import REPORT
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.snooping import ALL

_MOST_LINES = 25
_MOST_MODELS = 10
_HEADER = ("model", "skill", "p", "R² (%)", "mean", "timing", "selection", "Sharpe", "matters most")


def show_summary(results: StudyResults, tracking_uri: str | None) -> None:
    """Print the answer, the scorecard and as many warnings as there is room for."""
    _warn_of_failures(results)
    *models, overall = results.table("scorecard").to_dicts()
    width, folder = (
        min(shutil.get_terminal_size((100, 24)).columns, 100),
        shlex.quote(str(results.path)),
    )
    lines = [
        "",
        *textwrap.wrap(overall["answer"], width, max_lines=4),
        "",
        *_scorecard(models, width, results.details.describe(overall)),
    ]
    ending = ["", f"Report  {results.path / REPORT}", f"Tables  hyperlens table {folder} scorecard"]
    if tracking_uri is None:
        ending.append(f"MLflow  hyperlens mlflow {folder}")
    elif (mirrored := results.details.mlflow).get("server"):
        ending.append(f"MLflow  {runs_page(mirrored['server'], mirrored['experiment'])}")
    lines += _warnings(results, width, _MOST_LINES - len(lines) - len(ending))
    print(*lines, *ending, sep="\n")


def _scorecard(models: list[Row], width: int, design: list[str]) -> list[str]:
    """With too many models, those with the strongest evidence."""
    strongest = sorted(models, key=lambda row: 2 if row["skill_p"] is None else row["skill_p"])
    shown = [row for row in models if row in strongest[:_MOST_MODELS]]
    rows = [_HEADER, *map(_cells, shown)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligns = (str.ljust, str.ljust, *[str.rjust] * 6, str.ljust)
    lines = [
        "  ".join(
            align(cell, w) for align, cell, w in zip(aligns, row, widths, strict=True)
        ).rstrip()[:width]
        for row in rows
    ]
    months, left_out = models[0]["validation_months"], len(models) - len(shown)
    note = (f"Validated on {months} months. " if months else "") + "R² = mean + timing + selection."
    if design:
        lines += textwrap.wrap(f"First design: {', '.join(design)}.", width)
    return [*lines, note + (f" Not shown: {counted(left_out, 'model')}." if left_out else "")]


def _cells(row: Row) -> tuple[str, ...]:
    def number(column: str, scale: float = 1) -> str:
        return "" if row[column] is None else f"{scale * row[column]:z.2f}"

    name = shorten_name(" ".join(row["model"].split()))
    r2 = (number(column, 100) for column in ("r2_oos", *R2_PARTS))
    return (
        name,
        row["skill"],
        p_cell(row["skill_p"]).replace(" ", ""),
        *r2,
        number("sharpe"),
        row["matters_most"] or "",
    )


def _warnings(results: StudyResults, width: int, room: int) -> list[str]:
    """Those for the whole study come first, and then those of its leading model."""
    leader = results.table("scorecard")["validated_model"][-1]
    table = results.table("warnings").sort(
        pl.col("model") != ALL, pl.col("model") != leader, maintain_order=True
    )
    if table.is_empty():
        return []
    lines: list[str] = []
    for model, text in table["model", "warning"].rows():
        named = text if model == ALL else f"{model}: {text}"
        wrapped = textwrap.wrap(
            named, width, initial_indent="- ", subsequent_indent="  ", max_lines=2
        )
        if len(lines) + len(wrapped) > room - 2:
            break
        lines += wrapped
    folder = shlex.quote(str(results.path))
    return ["", f"{counted(len(table), 'warning')} (hyperlens table {folder} warnings)", *lines]


def _warn_of_failures(results: StudyResults) -> None:
    for name in results.details.models:
        if messages := results.details.failures(name):
            log.warning(
                "Model %r: %s failed, the first with: %s\nRunning again retries them.",
                *(name, counted(len(messages), "fit"), messages[0]),
            )
