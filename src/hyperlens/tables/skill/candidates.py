"""Every forecast that was ever scored in a folder: what a test of the best one must allow for.

A run that changes the study first copies the folder's candidates to `earlier.parquet`. So a grid
that is narrowed to its winner is still judged as the whole grid.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import BoolArray, FloatArray
from hyperlens.common.text import format_value
from hyperlens.selection.remedies import REMEDIES
from hyperlens.spec.design import NO_DESIGN, Design, describe_design
from hyperlens.spec.hyperparameters import EXTERNAL
from hyperlens.store.files import EARLIER
from hyperlens.store.legacy.results import unnamed_configurations
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.applied_remedies import scored_remedies
from hyperlens.tables.forecasts.paths import ScoredPaths, config_paths, score_paths
from hyperlens.tables.forecasts.picks import ok_picks
from hyperlens.tables.frames import make_table

VALIDATED = "validated"  # In place of a configuration's id, for a pick.
SERIES = ("gain", "selection", "rank_ic", "spread")
_LABELS: dict[str, Any] = dict.fromkeys(
    ("model", "family", "config", "key", "description"), pl.String
)
_LABELS["validation_months"] = pl.Int64


@dataclass(frozen=True, eq=False)
class Candidate:
    """A forecast that one could report: a configuration, a pick among several, or a remedy."""

    model: str | None  # None if the folder no longer says whose it was.
    family: str | None
    config: str | None
    key: str  # The same for the same forecast in every run.
    description: str
    validation_months: int | None
    monthly: FloatArray  # (SERIES, test months). 0 where it is constant, or was not scored.
    earlier: bool = False  # It is not in today's study file.
    # Whether a test may rest on it. One made from other data, which may have had a leak, or scored
    # on only some of the months, only raises the bar for the rest.
    eligible: bool = True
    design: Design = NO_DESIGN  # Of one that is not `earlier`. Its description names it too.


def stack_series(candidates: list[Candidate], name: str, months: int) -> FloatArray:
    """One of `SERIES` for these candidates, shaped (candidates, months)."""
    return np.reshape(
        [c.monthly[SERIES.index(name)] for c in candidates], (len(candidates), months)
    )


def _monthly(paths: ScoredPaths, index: int) -> FloatArray:
    return np.nan_to_num([getattr(paths, name)[index] for name in SERIES])


@cached
def present_candidates(study: ScoredStudy) -> list[Candidate]:
    """The usable configurations and picks of today's study file, model by model."""
    return [c for model in study.models.values() for c in _of_model(study, model)]


def _of_model(study: ScoredStudy, model: StoredModel) -> Iterator[Candidate]:
    record, varied = model.record, model.record.varied
    lengths = len({setting.validation_months for setting in config_paths(study, model)})
    for (design, months), paths in config_paths(study, model).items():
        of_design = describe_design(design.labels, record.designs)
        for index in np.flatnonzero(paths.status == OK).tolist():
            config = record.configs[index]
            values = [f"{name} {format_value(config.values[name], 3)}" for name in varied]
            values += ([f"stopped on {months} months"] if lengths > 1 else []) + of_design
            description = record.name + (f" ({', '.join(values)})" if values else "")
            labels = record.name, record.family, config.id, config.key, description
            yield Candidate(*labels, months, _monthly(paths, index), design=design)
    if record.has_choice:
        for pick in (pick for pick in ok_picks(study) if pick.model is model):
            description = f"{record.name} ({pick.description})"
            labels = (
                record.name,
                record.family,
                VALIDATED,
                f"{VALIDATED} {record.family}",
                description,
            )
            yield Candidate(
                *labels, pick.validation_months, _monthly(pick.path, 0), design=pick.design
            )


@cached
def _remedy_candidates(study: ScoredStudy) -> list[Candidate]:
    """Today's usable remedies. One that gives the same as another forecast counts only as that."""
    seen, found = {(c.model, c.monthly[0].tobytes()) for c in present_candidates(study)}, []
    for scored in scored_remedies(study):
        pick, remedy, monthly = scored.pick, scored.remedy, _monthly(scored.path, 0)
        if scored.path.status[0] == OK and (pick.name, monthly[0].tobytes()) not in seen:
            seen.add((pick.name, monthly[0].tobytes()))
            family = pick.model.record.family
            description = f"{pick.name} ({remedy.description}, {pick.description})"
            labels = pick.name, family, remedy.name, f"{remedy.name} {family}", description
            found.append(Candidate(*labels, pick.validation_months, monthly, design=pick.design))
    return found


def _of_today(study: ScoredStudy) -> list[Candidate]:
    return present_candidates(study) + _remedy_candidates(study)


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


@dataclass(frozen=True)
class _Saved:
    """A row of `earlier.parquet`, laid on today's test months."""

    candidate: Candidate
    scored: BoolArray  # The test months whose rows are those that it was scored on.
    whole: bool  # Whether all of its own months are among them.


@cached
def _saved(study: StoredStudy) -> list[_Saved]:
    if (table := study.folder.read_table(EARLIER)) is None:
        return []
    place_of = {digest: place for place, digest in enumerate(_month_digests(study))}
    saved = []
    for row in table.iter_rows(named=True):
        places = np.array([place_of.get(digest, -1) for digest in row["months"]])
        monthly, scored = (
            np.zeros((len(SERIES), len(place_of))),
            np.isin(range(len(place_of)), places),
        )
        monthly[:, places[places >= 0]] = np.array([row[name] for name in SERIES])[:, places >= 0]
        eligible = bool(scored.all()) and row["data"] == study.manifest.data.fingerprint
        eligible &= row["family"] != EXTERNAL.name  # A file may have been replaced for its leak.
        labels = {name: row[name] for name in _LABELS}
        candidate = Candidate(**labels, monthly=monthly, earlier=True, eligible=eligible)
        saved.append(_Saved(candidate, scored, bool((places >= 0).all())))
    return saved


def _earlier_rows(study: ScoredStudy) -> list[_Saved]:
    return study.from_folder(_saved, list)


class _Counted:
    """The candidates so far. One that was scored again in a later run must count once."""

    def __init__(self, candidates: list[Candidate]) -> None:
        self._by_key: dict[tuple[str, int | None], list[Candidate]] = defaultdict(list)
        for candidate in candidates:
            self.add(candidate)

    def add(self, candidate: Candidate) -> None:
        self._by_key[candidate.key, candidate.validation_months].append(candidate)

    def has(self, candidate: Candidate, months: BoolArray | slice = slice(None)) -> bool:
        gain = candidate.monthly[0, months]
        # A net that is trained again in another stack differs by rounding.
        return any(
            np.abs(other.monthly[0, months] - gain).max() <= 1e-3 * np.abs(gain).max()
            for other in self._by_key[candidate.key, candidate.validation_months]
        )


@cached
def _earlier_candidates(study: ScoredStudy) -> list[tuple[Candidate, set[str]]]:
    """What was scored on these test rows before, with the models that it counts for."""
    counted, earlier = _Counted(_of_today(study)), []
    for saved in reversed(_earlier_rows(study)):
        candidate = saved.candidate
        if saved.scored.any() and not counted.has(candidate, saved.scored):
            counted.add(candidate)
            # A model that was renamed takes its history along.
            heirs = {m.name for m in study.manifest.models if m.family == candidate.family}
            same_name = {candidate.model} & study.models.keys()
            earlier.append((candidate, set(map(str, same_name)) or heirs))
    return earlier + [(c, names) for c, names in _unnamed(study) if not counted.has(c)]


def _unnamed(study: ScoredStudy) -> Iterator[tuple[Candidate, set[str]]]:
    """The stored configurations that no model names, with the models that they count for."""
    for keys, months, rows, names in unnamed_configurations(study.models.values(), study.scores):
        paths = score_paths(study.models[min(names)], NO_DESIGN, rows)
        usable = (paths.status == OK) & np.isfinite(paths.gain).all(axis=1)
        for index in np.flatnonzero(usable).tolist():
            labels = None, None, None, keys[index], "a configuration of an earlier run"
            yield Candidate(*labels, months, _monthly(paths, index), True, False), names


def candidates(
    study: ScoredStudy, model: str | None = None, *, remedies: bool = False
) -> list[Candidate]:
    """What counts as tried for one model, or for the whole study: today's forecasts come first."""
    tried = [c for c in _of_today(study) if model in (None, c.model)]
    tried += [c for c, names in _earlier_candidates(study) if model in (None, *names)]
    return [c for c in tried if remedies or c.config not in REMEDIES]


def counted_from_scores(study: ScoredStudy) -> set[str]:
    """The keys of the configurations that count as tried only because their scores are stored."""
    return {c.key for c, _ in _earlier_candidates(study) if c.model is None}


def scored_elsewhere(study: ScoredStudy) -> int:
    """How many of the folder's earlier forecasts share no test month's rows with today's."""
    return sum(not saved.scored.any() for saved in _earlier_rows(study))


def keep_candidates(study: StoredStudy) -> None:
    """Add the study's candidates to those that its folder keeps for later runs."""
    present, before = _of_today(study), study.folder.read_table(EARLIER)
    if not present:
        return
    months, counted = _month_digests(study), _Counted(present)
    table = make_table(({name: getattr(c, name) for name in _LABELS} for c in present), _LABELS)
    table = table.with_columns(
        *(
            pl.Series(name, stack_series(present, name, len(months))).arr.to_list()
            for name in SERIES
        ),
        months=pl.Series([months] * len(present)),
        data=pl.lit(study.manifest.data.fingerprint),
    )
    if before is not None:
        repeated = [s.whole and counted.has(s.candidate, s.scored) for s in _saved(study)]
        table = pl.concat([before.filter(~pl.Series(repeated, dtype=pl.Boolean)), table])
    study.folder.write_table(EARLIER, table)
