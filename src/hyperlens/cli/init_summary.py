"""The few lines in which `hyperlens init` says what it understood of a file."""

from collections import defaultdict

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.layouts.columns import is_unnamed, sample_numbers
from hyperlens.panel.layouts.gkx import PAPER_LAGS
from hyperlens.panel.layouts.records import Records
from hyperlens.panel.survey import Survey
from hyperlens.spec.roles import OPTIONAL_ROLES

_SHOWN_ROLES = ("id", "date", "return", "adjusted_price", "country", *OPTIONAL_ROLES)


def show_understood(survey: Survey, *, features: bool = True) -> None:
    """Say the file's size, its layout and roles, its unit, its features and what is left out."""
    if (records := survey.records) is None:
        return
    guessed, months = survey.guess, survey.months
    firms = counted(records.rows["id"].n_unique() - len(survey.levels), "firm")
    span = f"{format_month(months[0])} to {format_month(months[-1])}"
    lines = {
        "rows": f"{records.rows_read:,}, of {firms} in {counted(len(months), 'month')} ({span})"
    }
    if guessed.layout.preset:
        lines["layout"] = f"recognised as {guessed.layout.preset}, whose timing is {records.timing}"
    roles = (f"{role} {records.roles[role]!r}" for role in _SHOWN_ROLES if role in records.roles)
    lines["roles"] = ", ".join(roles) or f"date {guessed.date[0]!r}, and a column for each firm"
    if guessed.returns is not None:
        from_prices = (guessed.layout.preset or "").endswith(
            "prices"
        ) and "return" not in records.roles
        lines["returns"] = (
            "from prices" if from_prices else guessed.keys.get("return_unit", "decimal")
        )
    if features:
        lines |= _features(survey, records)
    log.info("%s", "\n".join([records.name, *(f"  {key:9}{text}" for key, text in lines.items())]))


def _features(survey: Survey, records: Records) -> dict[str, str]:
    source, layout = survey.source, survey.guess.layout
    left_out = survey.guess.left_out | dict.fromkeys(survey.levels, "levels, not returns")
    used = list(records.features)
    taken = {*records.roles.values(), *survey.guess.date}
    for column in source.columns if records.roles else ():
        if column in (*used, *left_out) or is_unnamed(column):
            continue
        is_feature = layout.is_feature is None or layout.is_feature(column)
        # A preset with characteristics of its own was read without them.
        if layout.roles and is_feature and not layout.lacks_characteristics:
            is_measure = column in records.measure_columns.values()
            if (is_measure or column not in taken) and not _is_text(survey, column):
                used.append(column)
                continue
        if column not in taken:
            left_out[column] = "text or empty" if is_feature else f"no feature in {layout.preset}"
    if not layout.roles and not layout.lacks_characteristics:
        for role, column in records.measure_columns.items():
            if column not in used:
                left_out[column] = f"the {role}: list it under `features` to make it one too"
    derived = (
        ["those derived from past returns"] if layout.lacks_characteristics or not used else []
    )
    lines = {"features": ", and ".join(filter(None, [listed(used), *derived]))}
    if layout.preset == "gkx" and (added := [c for c in used if c.lower() not in PAPER_LAGS]):
        lines["added"] = f"{listed(added)}: not GKX's, and taken to be lagged as those are"
    by_reason = defaultdict(list)
    for column, reason in left_out.items():
        by_reason[reason].append(column)
    reasons = (f"{listed(names, 5)} ({reason})" for reason, names in by_reason.items())
    return lines | {"left out": "; ".join(reasons) or "nothing"}


def _is_text(survey: Survey, column: str) -> bool:
    is_empty = not survey.source.sample[column].count()  # Many characteristics start late.
    return not is_empty and sample_numbers(survey.source, column).is_empty()
