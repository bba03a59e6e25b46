"""The scorecard, as the first screen and as the tables of evidence behind it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from hyperlens.common.table_formats import format_cell
from hyperlens.common.text import shorten_name
from hyperlens.results import HURDLES_CAPTION, columns_of, hurdle_cells
from hyperlens_dashboards.catalogue import skill as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    EQUAL_DECILES,
    Costs,
    Forecasts,
    Scope,
    scoped,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.style import escape_label, label_positions
from hyperlens_dashboards.layout.parts import Chart, Part, Table, table_of

_CHART_HEIGHT = 290  # So that the first screen of a small laptop holds it.
_MOST_DOTS = 600


def first_screen(study: ShownStudy, metrics: Iterable[str]) -> list[Part]:
    """Each model's hurdles, the box plots of all models, and the haircuts."""
    boxes = (
        chart
        for each in metrics
        for chart in figures.all_models(Subject(study, metric=each, most_dots=_MOST_DOTS))
    )
    return scoped(
        figures.shown_picks(study),
        Scope(
            Forecasts.PICK,
            Costs.AFTER,
            f"net is of {study.details.portfolios.rules[0].description}",
        ),
        _hurdle_table(study),
        *(_narrowed(chart, study) for chart in boxes),
        *figures.haircuts(Subject(study)),
    )


def _narrowed(chart: Chart, study: ShownStudy) -> Chart:
    names = [escape_label(shorten_name(name, 10)) for name in study.models]
    label_positions(chart.figure.layout.xaxis, names)
    chart.figure.layout.update(height=_CHART_HEIGHT, margin={"b": 30})
    return replace(chart, wide=False)


def _hurdle_table(study: ShownStudy) -> Table:
    hurdles = study.table("hurdles")
    *rows, overall = list(map(list, hurdle_cells(hurdles).rows())) or [[]]
    header = [
        "model",
        *(name.replace("_", " ") for name in hurdles["hurdle"].unique(maintain_order=True)),
    ]
    caption = HURDLES_CAPTION
    if len(rows) > 1:
        rows.insert(0, overall)
        caption += " The row all allows for every model, so its cells may be of different ones."
    return Table("Hurdles", header, rows, caption, len(header), source=hurdles, style="hurdles")


def evidence_of_skill(study: ShownStudy) -> list[Part]:
    """Where each model stops, what its pick delivered, the tests, and the warnings."""
    scorecard, open_ones = (
        study.table("scorecard"),
        study.table("hurdles").filter(pl.col("passed").is_null()),
    )
    lacking = open_ones.group_by("hurdle", "note", maintain_order=True).agg(
        pl.col("model").str.join(", ")
    )
    picks, tried = figures.shown_picks(study), Scope(Forecasts.TRIED)
    # Without validation, the scorecard has the grid's own Sharpe ratio, which is of deciles.
    rule = study.details.portfolios.plain_rules[0].description if study.lengths else EQUAL_DECILES
    of_sharpe = Scope(Forecasts.PICK, Costs.BEFORE, rule)
    return scoped(
        picks,
        tried,
        table_of("How far each model gets", scorecard[:-1]["model", "answer"], {}, text_columns=2),
        table_of(
            "Hurdles that cannot be judged",
            lacking["hurdle", "model", "note"],
            {},
            text_columns=3,
            note="why",
        ),
        *scoped(picks, of_sharpe, _scorecard_table(study)),
        *figures.r2_parts(Subject(study)),
        *scoped(picks, tried.of_metric("sharpe"), skill_table(scorecard)),
        table_of(
            "What a referee would raise", study.table("warnings").drop("kind"), {}, text_columns=2
        ),
    )


def _number(row: Mapping[str, Any], column: str, *, error: bool = True) -> str:
    value, se, unit = row[column], row.get(f"{column}_se"), columns_of("scorecard")[column].unit
    if value is None or se is None or not error:
        return format_cell(unit, value)
    return f"{format_cell(unit, value)} ± {format_cell(unit, se)}"


def _scorecard_table(study: ShownStudy) -> Table:
    scorecard, rows = study.table("scorecard"), []
    header = [
        "model",
        "matters most for selection",
        "R² (%)",
        "from selection (%)",
        "information (%)",
    ]
    header += ["calibration", "Sharpe"]
    caption = (
        "± is a standard error. Information is a month's return to one standard "
        "deviation of the forecast, and a forecast of the right size has a calibration of 1. The "
        "Sharpe ratio is of the top portfolio minus the bottom. "
        "What matters most is of the whole grid, and for the R² from selection: another metric may "
        "have another leader."
    )
    if study.details.is_swept:
        header.append("holds in")
        caption += (
            " It holds in those specifications, of any design, whose return has a t above 1.96."
        )
    for row in scorecard[:-1].iter_rows(named=True):
        share = "" if row["holds_share"] is None else f"{row['holds_share']:.0%}"
        cells = [row["model"], row["matters_most"] or "", _number(row, "r2_oos", error=False)]
        cells += [_number(row, "r2_from_selection"), _number(row, "information")]
        rows.append(
            [*cells, _number(row, "calibration"), _number(row, "sharpe"), share][: len(header)]
        )
    return Table(
        "What each pick delivered", header, rows, caption, 2, source=scorecard, style="scorecard"
    )


def skill_table(scorecard: pl.DataFrame) -> Table:
    """The four tests of all that was tried, and the forecast that the first of them rests on."""
    p_values = ("skill_p", "selection_p", "ranking_p", "long_short_p")
    source = scorecard["model", "skill", "tested", "tried", *p_values, "deflated_sharpe"]
    caption = (
        "Hansen's SPA on information beyond the market, on the gain from selection, on the rank "
        "correlation and on the long-short return. Only the first decides on skill. Each allows "
        "for every forecast ever scored on these test rows in this folder, and may rest on another "
        "one. Deflated Sharpe is the probability that the best Sharpe ratio is more than luck."
    )
    labels = {
        "tested": "strongest evidence of information",
        "skill_p": "information p",
        "long_short_p": "long-short p",
        "deflated_sharpe": "deflated Sharpe",
    }
    return table_of("Tests of skill", source, columns_of("scorecard"), caption, 3, **labels)


def sharpe_table(study: ShownStudy) -> list[Part]:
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
    table = Table(
        "Long-short Sharpe ratios", header, rows, "± is a standard error.", 1, groups, source=source
    )
    rules = " and ".join(rule.description for rule in study.details.portfolios.plain_rules)
    return scoped(figures.shown_picks(study), Scope(Forecasts.PICK, Costs.BOTH, rules), table)
