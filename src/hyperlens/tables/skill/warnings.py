"""What a referee would raise: reasons to doubt a result that the tests do not see."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import BoolArray
from hyperlens.common.columns import Column, Unit
from hyperlens.common.text import counted, format_value, listed
from hyperlens.models.registry import BUILT_IN
from hyperlens.spec.space import Range
from hyperlens.store.aggregates import fact
from hyperlens.store.manifest import REFERENCE_FAMILY, ModelRecord
from hyperlens.store.model import StoredModel
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import MODEL_OR_ALL
from hyperlens.tables.forecasts.failures import failure_messages
from hyperlens.tables.forecasts.path_columns import cap_name, capped_refits
from hyperlens.tables.forecasts.picks import Pick, usual_pick
from hyperlens.tables.forecasts.shown import shown_forecast
from hyperlens.tables.frames import Row
from hyperlens.tables.live_tests import LiveTests
from hyperlens.tables.sensitivity.configs import configs
from hyperlens.tables.skill.doubts import doubts
from hyperlens.tables.skill.snooping import ALL
from hyperlens.tables.skill.software import versions_used
from hyperlens.tables.skill.tried import scored_elsewhere
from hyperlens.tables.spec import table
from hyperlens.tables.track_record import recorded, track_record

RECORD_FAULTS = "faults of the track record"  # The name of a fact.
_ENOUGH_MONTHS, _ENOUGH_FIRMS = 60, 100
_EDGE_OF_RANGE = 0.05  # The outer share of a searched range.

_Warning = tuple[str, str]  # Its kind, and its text.


@table(
    "warnings",
    row_per="warning",
    columns=(
        MODEL_OR_ALL,
        Column("kind", Unit.TEXT, "What it is about, such as `edge` or `small_firms`."),
        Column("warning", Unit.TEXT, "The warning in a sentence."),
    ),
    logged=True,
)
def warnings(study: ScoredStudy) -> Iterable[Row]:
    """What a referee would raise: first about the whole study, and then about each model."""
    rows = [(ALL, *warning) for warning in _of_the_study(study)]
    findings = LiveTests(track_record(study)).findings()
    decayed = [(model, text) for model, text, is_alarm in findings if is_alarm]
    for name, model in study.models.items():
        if messages := failure_messages(study, name):
            text = f"{counted(len(messages), 'fit')} failed, the first with: {messages[0]}"
            rows.append((name, "failed", text))
        rows += [(name, "decay", text) for whose, text in decayed if whose == name]
        if model.record.family != REFERENCE_FAMILY:
            rows += [(name, *warning) for warning in _of_a_model(study, model)]
    return [{"model": model, "kind": kind, "warning": text} for model, kind, text in rows]


def _of_the_study(study: ScoredStudy) -> Iterator[_Warning]:
    yield from (("look_ahead", alarm) for alarm in study.manifest.data.alarms)
    yield from study.manifest.data.warnings
    if (months := len(study.calendar.months)) < _ENOUGH_MONTHS:
        yield (
            "few_months",
            f"With only {counted(months, 'test month')}, real skill is easily missed. Use "
            f"{_ENOUGH_MONTHS} or more.",
        )
    if (firms := np.median(study.calendar.benchmark.firms)) < _ENOUGH_FIRMS:
        yield (
            "few_firms",
            f"With only {firms:.0f} firms in a typical month, each decile portfolio rests on very "
            "few.",
        )
    if count := scored_elsewhere(study):
        yield (
            "other_test_rows",
            f"{counted(count, 'forecast')} of earlier runs had other test rows, and no test "
            "allows for them.",
        )
    if (looks := len(study.manifest.last_months)) > 1:
        yield (
            "looks",
            f"This folder's tests have been read at {looks} different last months, and each look "
            "is another chance of a false yes. Only the track record's evidence may be read "
            "every month.",
        )
    if faults := fact(study, RECORD_FAULTS, lambda s: recorded(s)[1], list[str]()):
        yield "track_record", f"The track record is not intact: {listed(faults, 3)}."
    if (
        kept := track_record(study)
        .filter(pl.col("kept_returns") > 0)["month"]
        .unique()
        .sort()
        .to_list()
    ):
        yield (
            "track_record",
            f"The data no longer has some returns of {listed(kept, 3)}. The track record keeps "
            "them as they were last known.",
        )
    if not study.manifest.window_means:
        yield (
            "mean_unknown",
            "The mean's and timing's parts of R² come with the next `hyperlens run`, which "
            "refits nothing.",
        )


def _of_a_model(study: ScoredStudy, model: StoredModel) -> Iterator[_Warning]:
    pick = usual_pick(study, model.record.name)
    yield from _mixed_software(study, model.record.name)
    yield from _capped(study, model, pick)
    if pick is not None:
        yield from _edges(study, pick)
    if (shown := shown_forecast(study, model.record.name)) is not None:
        yield from doubts(study, shown)


def _mixed_software(study: ScoredStudy, model: str) -> Iterator[_Warning]:
    mixed = [
        f"{name} {' and '.join(versions)}"
        for name, versions in versions_used(study, [model]).items()
        # A release of ours that changes results changes their keys too.
        if len(versions) > 1 and name != "hyperlens"
    ]
    if mixed:
        yield (
            "mixed_software",
            f"Its results were fitted with {'; '.join(mixed)}, which may give other numbers. "
            "To fit them all alike, run the study in a new folder.",
        )


def _capped(study: ScoredStudy, model: StoredModel, pick: Pick | None) -> Iterator[_Warning]:
    """A lower cap beside a higher one in the same grid is meant, and is passed over."""
    record = model.record
    if (cap := cap_name(record)) is None:
        return
    who = []
    if record.grid_configs:
        rows = configs(study).filter(model=record.name, status="ok")
        highest = max(config.values[cap] for config in record.configs)
        rows = rows.filter(pl.col(cap).cast(pl.Int64) == highest)
        if count := (rows["capped_share"] > 0.5).sum():
            who.append(f"{count} of {counted(len(rows), 'configuration')} with {cap} {highest}")
    if record.has_choice and pick is not None:
        reached = capped_refits(model, pick.path.rows[0], pick.chosen)
        if record.grid_configs:
            reached &= [values[cap] == highest for values in pick.chosen]
        if reached.mean() > 0.5:
            who.append("validation's pick")
    if who:
        yield (
            "capped",
            f"Still improving at the cap in most refits: {', and '.join(who)}. Raise `{cap}`.",
        )


def _edges(study: ScoredStudy, pick: Pick) -> Iterator[_Warning]:
    record, refits = pick.model.record, len(pick.winners)
    # A forecast that is constant cannot be improved by more of what made it so.
    varies = np.bincount(pick.model.calendar.refit_of_month, ~pick.path.constant[0]) > 0
    for name in record.varied:
        for side, edge, at_edge in _at_edges(pick, name):
            if (count := int((at_edge & varies).sum())) > refits / 2 and not _is_limit(
                study, record, name, edge
            ):
                where = "grid" if record.grid_configs else "range"
                yield (
                    "edge",
                    f"Validation chose the {side} {name} ({format_value(edge, 3)}) in {count} of "
                    f"{counted(refits, 'refit')}. Widen the {where}.",
                )


def _at_edges(pick: Pick, name: str) -> Iterator[tuple[str, float, BoolArray]]:
    """For each end of a numeric hyperparameter's values: the refits that chose it."""
    record = pick.model.record
    offered: Any = record.space[name]
    if isinstance(offered, Range):
        scale = np.log if offered.log else np.asarray
        low, high, chosen = map(scale, (offered.low, offered.high, [c[name] for c in pick.chosen]))
        yield "lowest", offered.low, (chosen - low) / (high - low) <= _EDGE_OF_RANGE
        yield "highest", offered.high, (high - chosen) / (high - low) <= _EDGE_OF_RANGE
    elif len(set(offered)) > 2 and not any(isinstance(value, str | bool) for value in offered):
        for side, edge in (("lowest", min(offered)), ("highest", max(offered))):
            at_edge = np.array([values[name] == edge for values in pick.chosen])
            if further_in := [c.values[name] != edge for c in record.grid_configs]:
                # A tie with a value further in says nothing for the edge.
                at_edge &= [
                    not (known.losses[further_in] <= known.losses[winner]).any()
                    for known, winner in zip(pick.evidence, pick.winners, strict=True)
                ]
            yield side, edge, at_edge


def _is_limit(study: ScoredStudy, record: ModelRecord, name: str, edge: float) -> bool:
    """Whether the hyperparameter cannot go beyond this value, as a depth cannot go below 1."""
    family = BUILT_IN.get(record.family)
    kind = family.hyperparameters.get(name) if family else None
    if family and name in family.capped_by_width and edge == len(study.manifest.data.features):
        return True
    return edge in (0, getattr(kind, "low", None), getattr(kind, "high", None))
