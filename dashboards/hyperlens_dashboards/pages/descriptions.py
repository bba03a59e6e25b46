"""A model's or a study's settings, in a sentence or two."""

from collections.abc import Iterator
from typing import Any

from hyperlens.common.text import counted, format_value
from hyperlens.results import (
    EnsembleRecord,
    ModelRecord,
    Range,
    SearchRecord,
    SearchSpec,
    StudyResults,
)


def _describe_search(search: SearchSpec) -> Iterator[str]:
    yield f"Optuna, {counted(search.trials, 'trial')} a refit."
    if prior := search.prior:
        yield (
            f"Prior on {' and '.join(prior.between)}: "
            f"correlation {prior.correlation:g}, kappa {prior.kappa:g}."
        )


def describe_model(record: ModelRecord) -> str:
    """A model's family, and what it varies and fixes."""

    def shown(value: Any) -> str:
        return format_value(value, 4)

    def options(values: Any) -> str:
        if isinstance(values, Range):
            return f"{values.low:g} to {values.high:g}" + (" (log scale)" if values.log else "")
        if len(values) > 8:
            return f"{len(values)} values from {shown(values[0])} to {shown(values[-1])}"
        return ", ".join(map(shown, values))

    space, first = record.space, record.configs[0].values
    sentences = [f"Family {record.family}."]
    if isinstance(record, EnsembleRecord):
        sentences.append(f"It combines the picks of {', '.join(record.members)}.")
    if isinstance(record, SearchRecord):
        sentences += _describe_search(record.search)
    if space:
        sentences.append(
            "Varied: " + "; ".join(f"{k} {options(v)}" for k, v in space.items()) + "."
        )
    if record.coverage:
        sentences.append(f"It has {record.coverage}.")
    if fixed := [f"{name} {shown(value)}" for name, value in first.items() if name not in space]:
        sentences.append(f"Fixed: {'; '.join(fixed)}.")
    if len(record.designs) > 1:
        sentences.append(f"It runs under each of {len(record.designs)} designs.")
    return " ".join(sentences)


def describe_study(results: StudyResults) -> str:
    """A study's panel and test period."""
    data, calendar = results.details.manifest.data, results.details.calendar
    return (
        f"{data.rows:,} firm-months of {counted(data.firms, 'firm')}, {data.first_month} to "
        f"{data.last_month}, with {counted(len(data.features), 'feature')}. Tested on "
        f"{calendar.months[0]} to {calendar.months[-1]} ({calendar.starts[-1]:,} rows, "
        f"{counted(len(calendar.refits), 'refit')})."
    )
