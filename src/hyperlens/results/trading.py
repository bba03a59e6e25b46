"""Portfolios on request: under another rule, over another period, or at other costs."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month, parse_month
from hyperlens.results.queries import Values, find_design, find_length, find_rule, stored_study
from hyperlens.selection.remedies import remedy_named
from hyperlens.spec.document import Document
from hyperlens.spec.rules import Rule
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.forecasts.market import check_rules
from hyperlens.tables.forecasts.picks import ok_picks, sortable_forecasts
from hyperlens.tables.forecasts.rules import study_market, study_rules
from hyperlens.tables.trading.scope import Scope

Period = str | Sequence[Any]  # As text, such as 2012-01:2016-12, or its first and last month.
_HOW = "Write its first and last month, such as 2012-01:2016-12."


def find_scope(
    study: ScoredStudy, rule: Values | None, period: Period | None, remedy: str | None
) -> Scope:
    """The portfolios that a user has asked for, if the study can give them."""
    if remedy is not None:
        remedy_named(remedy)
    months = None if period is None else find_period(study, period)
    return Scope(None if rule is None else usable_rule(study, rule), months, remedy)


def usable_rule(study: ScoredStudy, values: Values) -> Rule:
    """The study's first rule with these values changed, if its test rows allow that."""
    stored = stored_study(study)
    rule = find_rule(study_rules(stored)[0], values)
    check_rules([rule], stored.rows, Document({}, "rule"))
    return rule


def find_period(study: ScoredStudy, period: Period) -> range:
    """The places of the test months within a period. An end may be a year, or be left out."""
    ends = period.split(":") if isinstance(period, str) else period
    if not isinstance(ends, Sequence) or len(ends) not in (1, 2):
        raise InputError(f"period: {period!r} is not a period. {_HOW}")
    months = study.calendar.months
    first, last = _month(ends[0], "01") or months[0], _month(ends[-1], "12") or months[-1]
    if not (inside := [place for place, month in enumerate(months) if first <= month <= last]):
        raise InputError(
            f"period: no test month lies in {period!r}. Choose months from {months[0]} to "
            f"{months[-1]}, the earlier one first."
        )
    if first < months[0] or last > months[-1]:
        log.warning("Of that period, %s to %s are tested.", months[inside[0]], months[inside[-1]])
    return range(inside[0], inside[-1] + 1)


def _month(end: Any, of_year: str) -> str | None:
    if end is None or not (text := str(end).strip()):
        return None
    try:
        return format_month(
            parse_month(f"{text}-{of_year}" if re.fullmatch(r"\d{4}", text) else end)
        )
    except ValueError:
        raise InputError(f"period: {end!r} is not a month. {_HOW}") from None


def rule_weights(
    study: StoredStudy, model: str, validation: int | None, design: Values | None, rule: Rule
) -> pl.DataFrame:
    """What a rule held of a model's pick: the columns strategy, id, month and weight."""
    record = study.model(model).record
    wanted = model, find_length(record, validation, "portfolios"), find_design(record, design)
    for pick in ok_picks(study):
        if (pick.name, pick.validation_months, pick.design) == wanted:
            weights = study_market(study).positions(sortable_forecasts(study, pick), rule)[0]
            held = study.rows.select("id", "month", weight=weights).filter(np.abs(weights) > 0)
            return held.select(pl.lit(rule.text).alias("strategy"), pl.all())
    raise InputError(
        f"model {model!r} has no portfolios: its pick diverged, failed or is not finished. The "
        "table `validated` says which."
    )
