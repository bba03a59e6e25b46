"""What `hyperlens run` ends with: the answer on one screen, and where to find the evidence."""

import shlex
import shutil
import textwrap

import numpy as np
import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.links import runs_page
from hyperlens.common.text import counted, format_r2, listed, p_cell, percent, shorten_name
from hyperlens.results import StudyResults
from hyperlens.results.headline import haircut_cells, passed_in_words
from hyperlens.store.files import REPORT
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.hurdles import HURDLES
from hyperlens.tables.skill.snooping import ALL

_MOST_LINES = 25
_OTHER_LINES = 8  # Blank ones, the count of warnings, and where to look.
_MOST_MODELS = 10
_HEADER = ("model", "skill", "p", "delivered", "large", "new", "net", "R² (%)")
_STEPS = ("best", "debiased", "pick", "large", "value", "net")  # Those of `haircuts`, in short.
_FIRST_TO_GO = ("value", "large", "debiased", "best")  # In a narrow terminal.


def show_summary(results: StudyResults, tracking_uri: str | None) -> None:
    """Print the answer, the hurdles and haircuts, and as many warnings as there is room for."""
    _warn_of_failures(results)
    answer = results.table("scorecard")["answer"][-1]
    width, folder = (
        min(shutil.get_terminal_size((100, 24)).columns, 100),
        shlex.quote(str(results.path)),
    )
    models = _models(results, width)
    room = min(_MOST_LINES - _OTHER_LINES - len(models), 5)
    lines = ["", *textwrap.wrap(answer, width, max_lines=room, break_on_hyphens=False), "", *models]
    ending = ["", f"Report  {results.path / REPORT}", f"Tables  hyperlens table {folder} hurdles"]
    if tracking_uri is None:
        ending.append(f"MLflow  hyperlens mlflow {folder}")
    elif (mirrored := results.details.mlflow).get("server"):
        ending.append(f"MLflow  {runs_page(mirrored['server'], mirrored['experiment'])}")
    lines += _warnings(results, width, _MOST_LINES - len(lines) - len(ending))
    print(*lines, *ending, sep="\n")


def _models(results: StudyResults, width: int) -> list[str]:
    """A line for each model, and the notes under them. Of too many, the strongest are shown."""
    *models, overall = results.table("scorecard").to_dicts()
    strongest = sorted(models, key=lambda row: 2 if row["skill_p"] is None else row["skill_p"])
    shown = [row for row in models if row in strongest[:_MOST_MODELS]]
    months, how = overall["validation_months"], results.details.describe(overall)
    how = [f"validated on {months} months" if months else "without validation", *how]
    notes = [f"Skill, best and debiased describe the grid; the rest, its pick ({', '.join(how)})."]
    notes.append(results.details.costs_note)
    if _nets_disagree(results, shown):
        notes.append("The hurdle net takes off only costs; the ratio net, every haircut.")
    if left_out := len(models) - len(shown):
        notes.insert(0, f"Not shown: {counted(left_out, 'model')}.")
    if len(r2 := results.table("configs").filter(status="ok")["r2_oos"].drop_nulls()) > 1:
        worst, median, best = (format_r2(value) for value in np.percentile(r2, [0, 50, 100]))
        notes.append(f"R² of all {len(r2):,} configurations: {worst} to {best}, median {median}.")
    if matters := [f"{r['matters_most']} in {_name(r)}" for r in shown if r["matters_most"]]:
        notes.append(f"Matters most for selection: {listed(matters, 5)}.")
    room = 4 if len(shown) < _MOST_MODELS else 2
    while len(notes) > 2 and len(textwrap.wrap(" ".join(notes), width)) > room:
        notes.pop()  # Better than a sentence that breaks off.
    return _table(results, shown, width) + textwrap.wrap(" ".join(notes), width, max_lines=room)


def _nets_disagree(results: StudyResults, cards: list[Row]) -> bool:
    """Whether a model passes the hurdle `net`, though its last Sharpe ratio is negative."""
    passing = results.table("hurdles").filter(hurdle="net", passed=True)["model"]
    losing = results.table("haircuts").filter(pl.col("sharpe") < 0, step="net")["model"]
    return any(card["model"] in passing and card["model"] in losing for card in cards)


def _name(row: Row) -> str:
    return shorten_name(" ".join(row["model"].split()), 14)


def _table(results: StudyResults, cards: list[Row], width: int) -> list[str]:
    """The hurdles, the pick's R² and the haircuts, under two lines of headings."""
    haircuts = {name: cells for name, *cells in haircut_cells(results.table("haircuts")).rows()}
    left, right = [list(_HEADER)], [dict(zip(_STEPS, _STEPS, strict=True))]
    for card in cards:
        passed = results.table("hurdles").filter(model=card["model"])["passed"][1 : len(HURDLES)]
        r2 = "" if card["r2_oos"] is None else percent(card["r2_oos"])
        p = p_cell(card["skill_p"])
        words = [passed_in_words(each) if p else "" for each in passed]
        left.append([_name(card), card["skill"], p, *words, r2])
        right.append(
            dict(zip(_STEPS, haircuts.get(card["model"], [""] * len(_STEPS)), strict=True))
        )
    for gap, dropped in [("  ", 0), *((" ", count) for count in range(len(_FIRST_TO_GO) + 1))]:
        steps = [step for step in _STEPS if step not in _FIRST_TO_GO[:dropped]]
        hurdles, ratios = (
            _aligned(left, gap, 2),
            _aligned([[r[s] for s in steps] for r in right], gap, 0),
        )
        if len(hurdles[0]) + len(ratios[0]) + 2 <= width:
            break
    titles = (
        "hurdles passed".rjust(hurdles[0].index("net") + 3).ljust(len(hurdles[0])),
        "Sharpe ratio",
    )
    return [f"{a}  {b}".rstrip()[:width] for a, b in (titles, *zip(hurdles, ratios, strict=True))]


def _aligned(rows: list[list[str]], gap: str, text_columns: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        gap.join(
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]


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
