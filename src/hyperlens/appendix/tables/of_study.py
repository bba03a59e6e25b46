"""One of a study's tables, for a paper."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from hyperlens.appendix.tables.arrange import Source, arrange
from hyperlens.appendix.tables.layouts import LAYOUTS
from hyperlens.common.errors import InputError
from hyperlens.common.paper_table import PaperTable
from hyperlens.common.table_filters import (
    ColumnNames,
    Conditions,
    column_names,
    parse_conditions,
    rows_where,
)
from hyperlens.results import METRICS, TABLES, Rule, StudyResults
from hyperlens.results.details import Details


def table_for_paper(
    results: StudyResults,
    name: str,
    options: Mapping[str, Any],
    columns: ColumnNames | None,
    where: Conditions | None,
) -> PaperTable:
    """Return a table in its layout, or with these columns and rows. `options` are as `table`'s."""
    rows = results.table(name, **options)
    if rows.is_empty():
        raise InputError(
            f"table {name!r} has no rows in this study. docs/tables.md says what each row is of."
        )
    chosen, conditions = None, parse_conditions(rows, where)
    if columns is not None:
        chosen = column_names(rows, columns)
    rows = rows_where(rows, conditions)
    for column, value in LAYOUTS[name].where.items():
        if column not in (*conditions, *(chosen or ())) and value in rows[column]:
            rows = rows.filter(pl.col(column) == value)
    return arranged(results, name, rows, chosen, options.get("rule"), options.get("metric"))


def arranged(
    results: StudyResults,
    name: str,
    rows: pl.DataFrame,
    chosen: Sequence[str] | None = None,
    rule: Any = None,
    metric: str | None = None,
) -> PaperTable:
    """Return these rows of a study's table, with a note on their rule, costs and sample."""
    layout, details = LAYOUTS[name], results.details
    if TABLES[name].takes("metric"):
        label = METRICS[metric or "r2_oos"].label
        layout = replace(layout, caption=f"{layout.caption}, by the {label}")
    months = slice(None)
    if TABLES[name].takes("period") and "period" in rows:
        period = details.portfolios.find_period(rows["period"][0])
        months, rows = slice(period.start, period.stop), rows.drop("period")
        chosen = chosen and [column for column in chosen if column != "period"]
    about = " ".join([*_terms(details, name, rows, rule, metric), details.sample(months)])
    label = f"tab:{name.replace('_', '-')}"
    return arrange(Source(rows, TABLES[name].shown_columns(metric), layout, label, about), chosen)


def _terms(
    details: Details, name: str, rows: pl.DataFrame, rule: Any, metric: str | None
) -> Iterator[str]:
    """Sentences on the rules and the costs that these rows are of."""
    caption = details.caption(name, rule, metric)
    first, plain = details.portfolios.rules[0], details.portfolios.plain_rules
    has_picks = bool(details.manifest.study["schedule"]["validation"])
    if name in ("scorecard", "hurdles", "haircuts") and not has_picks:
        yield "This study has no validation, so a model's pick is its one configuration."
    if name == "hurdles":
        yield f"The study's first rule is {first.description}."
    elif name == "scorecard":
        yield f"The portfolios are {(plain[0] if has_picks else Rule()).description}."
    elif rule is None and TABLES[name].takes("rule") and name != "capacity":
        shown = [each.description for each in plain if each.weighting in rows["weighting"]]
        yield from [f"The sorts are {' and '.join(shown)}, of all firms."] if shown else []
        caption = details.costs_note if details.costs_note in caption else ""
    if name in ("hurdles", "haircuts"):
        caption = details.costs_note
    yield from filter(None, [caption])
