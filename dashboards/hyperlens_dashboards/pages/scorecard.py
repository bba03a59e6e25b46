"""The scorecard, as the first screen and as the tables of evidence behind it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from hyperlens.common.text import p_cell
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.skill import r2_parts
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.parts import Answer, Part, Table, non_empty, table_of


def first_screen(study: ShownStudy) -> list[Part]:
    """The answer in a sentence, the scorecard, and the parts of every model's R²."""
    scorecard = study.table("scorecard")
    answer = Answer(scorecard["answer"][-1], scorecard["skill"][-1])
    return non_empty(answer, _scorecard_table(study), *r2_parts(Subject(study)))


def _number(row: Mapping[str, Any], column: str, scale: float = 1, *, error: bool = True) -> str:
    value, se = row[column], row[f"{column}_se"]
    if value is None:
        return ""
    return f"{scale * value:z.2f}" + (f" ± {scale * se:.2f}" if error and se is not None else "")


def _whose(study: ShownStudy) -> str:
    months = study.table("scorecard")["validation_months"][0]
    whose = f"Of what validation on {months} months picked" if months else "Without validation"
    named = study.details.describe(study.design.labels)
    return whose + (f" under the first design ({', '.join(named)})" if named else "")


def _scorecard_table(study: ShownStudy) -> Table:
    scorecard = study.table("scorecard")

    def cells(row: Mapping[str, Any], figures: list[str]) -> list[str]:
        warnings = len((row["warnings"] or "").splitlines())
        return [
            row["model"],
            row["skill"],
            *figures[:1],
            p_cell(row["skill_p"]),
            *figures[1:],
            str(warnings or ""),
        ]

    def figures(row: Mapping[str, Any]) -> list[str]:
        r2 = _number(row, "r2_oos", 100, error=False), _number(row, "r2_from_selection", 100)
        return [row["matters_most"] or "", *r2, _number(row, "sharpe")]

    *models, overall = scorecard.to_dicts()
    rows = ([cells(overall, [""] * 4)] if len(models) > 1 else []) + [
        cells(row, figures(row)) for row in models
    ]
    header = [
        "model",
        "skill",
        "matters most",
        "p",
        "R² (%)",
        "from selection",
        "Sharpe",
        "warnings",
    ]
    caption = (
        f"{_whose(study)}, ± a standard error. p allows for every forecast that was tried. "
        "The Sharpe ratio is of the top portfolio minus the bottom, equal-weighted and before "
        "costs."
    )
    if study.details.is_swept:
        shares = [row["holds_share"] for row in ([overall] if len(models) > 1 else []) + models]
        rows = [
            [*row, "" if s is None else f"{s:.0%}"] for row, s in zip(rows, shares, strict=True)
        ]
        header.append("holds in")
        caption += " It holds in a specification if its return has a t above 1.96."
    return Table("Scorecard", header, rows, caption, 3, source=scorecard, style="scorecard")


def skill_table(scorecard: pl.DataFrame) -> Table:
    """The three tests of skill, and the forecast that the first of them rests on."""
    columns = ("model", "skill", "tested", "tried", "skill_p", "ranking_p", "long_short_p")
    caption = (
        "Hansen's SPA on the gain from selection, on the rank correlation and on the long-short "
        "return. Each allows for every forecast ever scored on these test rows in this folder. "
        "Only the first can give a yes."
    )
    labels = {
        "tested": "strongest evidence of selection",
        "skill_p": "selection p",
        "long_short_p": "long-short p",
    }
    shown = scorecard[columns].with_columns(
        pl.Series(name, list(map(p_cell, scorecard[name]))) for name in columns[-3:]
    )
    return replace(
        table_of("Tests of skill", shown, {}, caption, 3, **labels), source=scorecard[columns]
    )


def warning_table(warnings: pl.DataFrame) -> Table:
    """The table `warnings`, arranged for reading."""
    return table_of("What a referee would raise", warnings.drop("kind"), {}, text_columns=2)


def sharpe_table(study: ShownStudy) -> Table:
    """Each model's long-short Sharpe ratios, gross and net, with their errors."""
    scorecard, names = study.table("scorecard"), ["sharpe", "net_sharpe"]
    names += ["value_sharpe", "net_value_sharpe"] if scorecard["value_sharpe"].count() else []
    source = (
        scorecard[:-1]
        .drop_nulls("sharpe")
        .select("model", *(n + e for n in names for e in ("", "_se")))
    )
    rows = [[row["model"], *(_number(row, name) for name in names)] for row in source.to_dicts()]
    header = ["model", *["before costs", "after costs"] * (len(names) // 2)]
    groups = (("", 1), ("equal-weighted", 2), ("value-weighted", 2))[: 1 + len(names) // 2]
    caption = f"{_whose(study)}, ± a standard error."
    return Table("Long-short Sharpe ratios", header, rows, caption, 1, groups, source=source)
