"""`earlier.parquet`: the monthly scores of the forecasts that a folder's earlier runs tried.

A run that changes the study or its data first copies the folder's candidates to that file. So a
grid that is narrowed to its winner is still judged as the whole grid.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import BoolArray, FloatArray
from hyperlens.selection.remedies import REMEDIES
from hyperlens.spec.hyperparameters import ENSEMBLE, EXTERNAL
from hyperlens.store.files import EARLIER
from hyperlens.store.legacy.earlier import complete_earlier
from hyperlens.store.settings import model_settings
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, make_table
from hyperlens.tables.skill.candidates import SERIES, Candidate, stack_series, todays_candidates

_LABELS: dict[str, Any] = dict.fromkeys(
    ("model", "family", "config", "key", "description"), pl.String
)
_LABELS["validation_months"] = pl.Int64
_SAME_FORECAST = 0.9  # The correlation of its monthly gains before and after a revision.


class CandidateIndex:
    """Candidates by their key. One that was scored again in a later run must count once."""

    def __init__(self, candidates: Iterable[Candidate]) -> None:
        self._by_key: dict[tuple[str, int | None], list[Candidate]] = defaultdict(list)
        for candidate in candidates:
            self.add(candidate)

    def add(self, candidate: Candidate) -> None:
        """Take in one more."""
        self.namesakes(candidate).append(candidate)

    def namesakes(self, candidate: Candidate) -> list[Candidate]:
        """Return those with the same key and validation length."""
        return self._by_key[candidate.key, candidate.validation_months]

    def twin(
        self, candidate: Candidate, months: BoolArray | slice = slice(None)
    ) -> Candidate | None:
        """Return the one that is the same forecast in these months, if any is."""
        gain = candidate.series("gain")[months]
        for other in self.namesakes(candidate):
            # A net that is trained again in another stack differs by rounding.
            if np.abs(other.series("gain")[months] - gain).max() <= 1e-3 * np.abs(gain).max():
                return other
        return None


@dataclass(frozen=True)
class EarlierRow:
    """A row of the file, laid on today's test months."""

    candidate: Candidate
    scored: BoolArray  # The test months whose rows are those that it was scored on.
    whole: bool  # Whether all of its own months are among them.
    replaced: bool  # Whether today's study has the same forecast, made from revised data.
    has_information: bool  # If not, its long-short return stands in for that.


@cached
def _month_digests(study: StoredStudy) -> list[str]:
    """A fingerprint of each test month's firms and returns."""
    ids, returns = study.rows["id"].cast(pl.String), study.column("return")
    return [
        hashlib.sha256(
            f"{month} {ids[rows].str.join(' ').item()}".encode() + returns[rows].tobytes()
        ).hexdigest()[:16]
        for month, rows in zip(study.calendar.months, study.calendar.month_rows, strict=True)
    ]


@cached
def _table(study: StoredStudy) -> pl.DataFrame | None:
    table = study.folder.read_table(EARLIER)
    return None if table is None else complete_earlier(table, study.manifest)


@cached
def _settings(study: StoredStudy) -> dict[str, str]:
    return {name: model_settings(study.manifest.study, name) for name in study.models}


def _lay_on(todays: Sequence[str], own: Sequence[str], values: Any) -> FloatArray:
    """Series over their `own` months, on today's months instead. NaN in those that they lack."""
    place_of = {month: place for place, month in enumerate(own)}
    padded = np.column_stack([values, np.full(len(values), np.nan)])
    return padded[:, [place_of.get(month, -1) for month in todays]]


@cached
def earlier_rows(study: StoredStudy) -> list[EarlierRow]:
    """Every row of the file, the oldest first."""
    if (table := _table(study)) is None:
        return []
    digests, todays = _month_digests(study), CandidateIndex(todays_candidates(study))
    finished = {name for name, model in study.models.items() if (model.all_rows >= 0).all()}
    rows = []
    for row in table.iter_rows(named=True):
        monthly = _lay_on(digests, row["months"], [row[name] or row["spread"] for name in SERIES])
        scored = ~np.isnan(monthly[0])
        eligible = bool(scored.all()) and row["data"] == study.manifest.data.fingerprint
        # A file may have been replaced for its leak, and an ensemble may have held that file.
        eligible &= row["family"] not in (EXTERNAL.name, ENSEMBLE.name)
        labels = {name: row[name] for name in _LABELS}
        candidate = Candidate(
            **labels, monthly=np.nan_to_num(monthly), earlier=True, eligible=eligible
        )
        replaced = row["model"] in finished and _is_revised(study, row, todays.namesakes(candidate))
        whole = int(scored.sum()) == len(row["months"])
        rows.append(EarlierRow(candidate, scored, whole, replaced, bool(row["information"])))
    return rows


def _is_revised(study: StoredStudy, row: Row, namesakes: list[Candidate]) -> bool:
    """Whether a row is only an earlier version of today's forecast, and so was no search."""
    manifest = study.manifest
    if (
        row["settings"] != _settings(study)[row["model"]]
        or row["data"] == manifest.data.fingerprint
    ):
        return False
    if (
        row["family"] not in (EXTERNAL.name, ENSEMBLE.name)
        and row["edition"] == manifest.data_edition
    ):
        # One row less makes a forest draw other samples, so its gains may well differ. A remedy
        # has no namesake if it now gives the same as another forecast.
        return bool(namesakes) or row["config"] in REMEDIES
    months = _month_digests(study), row["months"]
    if row["month_names"]:
        months = study.calendar.months, row["month_names"]
    before = _lay_on(*months, [row["selection"]])[0]
    return any(_move_together(before, other.series("selection")) for other in namesakes)


def _move_together(before: FloatArray, now: FloatArray) -> bool:
    both = np.array([before, now])[:, ~np.isnan(before)]
    if both.shape[1] < 3:
        return False
    if not np.ptp(both, axis=1).all():
        return not both.any()  # Two forecasts that are constant across firms are the same.
    return bool(np.corrcoef(both)[0, 1] > _SAME_FORECAST)


def keep_candidates(study: StoredStudy) -> None:
    """Add the study's candidates to those that its folder keeps for later runs."""
    if not (present := todays_candidates(study)):
        return
    months, manifest = study.calendar.months, study.manifest
    table = make_table(({name: getattr(c, name) for name in _LABELS} for c in present), _LABELS)
    table = table.with_columns(
        *(pl.Series(n, stack_series(present, n, len(months))).arr.to_list() for n in SERIES),
        months=pl.Series([_month_digests(study)] * len(present)),
        month_names=pl.Series([months] * len(present)),
        data=pl.lit(manifest.data.fingerprint),
        edition=pl.lit(manifest.data_edition or None, pl.String),
        settings=pl.col("model").replace_strict(_settings(study)),
    )
    if (before := _table(study)) is not None:
        index = CandidateIndex(present)
        repeated = [
            row.replaced or (row.whole and index.twin(row.candidate, row.scored) is not None)
            for row in earlier_rows(study)
        ]
        others = before.filter(~pl.Series(repeated, dtype=pl.Boolean))
        table = pl.concat([others.select(table.columns), table])
    study.folder.write_table(EARLIER, table)
