"""Every forecast that was ever scored in a folder: what a test of the best one must allow for."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.selection.remedies import REMEDIES
from hyperlens.spec.design import NO_DESIGN
from hyperlens.store.aggregates import SeriesGroup, fact, subject_key
from hyperlens.store.legacy.results import unnamed_configurations
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.paths import score_paths
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.candidates import SERIES, Candidate, monthly_series, todays_candidates
from hyperlens.tables.skill.earlier import CandidateIndex, EarlierRow, earlier_rows

OTHER_ROWS = "forecasts that were scored on other rows"  # The name of a fact.
_LABELS = ("model", "family", "config", "key", "description", "validation_months", "eligible")


class _Earlier(NamedTuple):
    """A forecast that today's study file no longer has."""

    candidate: Candidate
    models: set[str]  # Those that it counts for.
    from_scores: bool  # Whether it rests on results that are still stored.


def _rows(study: StoredStudy) -> list[EarlierRow]:
    return [row for row in earlier_rows(study) if not row.replaced]


@cached
def _earlier(study: ScoredStudy) -> list[_Earlier]:
    """What was scored on these test rows before."""

    def by_labels(stored: StoredStudy) -> dict[str, FloatArray]:
        return {
            subject_key({"number": number} | _labels(each)): each.candidate.monthly
            for number, each in enumerate(_find_earlier(stored), 1)
        }

    earlier = []
    for key, monthly in SeriesGroup("earlier_forecasts", SERIES).all(study, by_labels).items():
        labels = json.loads(key)
        candidate = Candidate(**{n: labels[n] for n in _LABELS}, monthly=monthly, earlier=True)
        earlier.append(_Earlier(candidate, set(labels["counts_for"]), labels["from_scores"]))
    return earlier


def _labels(earlier: _Earlier) -> Row:
    labels = {name: getattr(earlier.candidate, name) for name in _LABELS}
    return labels | {"counts_for": sorted(earlier.models), "from_scores": earlier.from_scores}


def _find_earlier(study: StoredStudy) -> list[_Earlier]:
    counted, unnamed = CandidateIndex(todays_candidates(study)), list(_unnamed(study))
    stored, earlier = CandidateIndex(each.candidate for each in unnamed), []
    for row in reversed(_rows(study)):
        if not row.scored.any() or counted.twin(candidate := row.candidate, row.scored):
            continue
        twin = None if row.has_information else stored.twin(candidate, row.scored)
        if twin is not None:
            candidate = replace(candidate, monthly=twin.monthly * row.scored)
        counted.add(candidate)
        # A model that was renamed takes its history along.
        heirs = {m.name for m in study.manifest.models if m.family == candidate.family}
        same_name = {str(candidate.model)} & study.models.keys()
        earlier.append(_Earlier(candidate, same_name or heirs, twin is not None))
    return earlier + [each for each in unnamed if not counted.twin(each.candidate)]


def _unnamed(study: ScoredStudy) -> Iterator[_Earlier]:
    """The stored configurations that no model names."""
    for keys, months, rows, names in unnamed_configurations(study.models.values(), study.scores):
        paths = score_paths(study.models[min(names)], NO_DESIGN, rows)
        usable = (paths.status == OK) & np.isfinite(paths.gain).all(axis=1)
        monthly = monthly_series(paths)
        for index in np.flatnonzero(usable).tolist():
            labels = None, None, None, keys[index], "a configuration of an earlier run"
            candidate = Candidate(*labels, months, monthly[index], earlier=True, eligible=False)
            yield _Earlier(candidate, names, from_scores=True)


def candidates(
    study: ScoredStudy, model: str | None = None, *, remedies: bool = False
) -> list[Candidate]:
    """What counts as tried for one model, or for the whole study: today's forecasts come first."""
    tried = [c for c in todays_candidates(study) if model in (None, c.model)]
    tried += [each.candidate for each in _earlier(study) if model in (None, *each.models)]
    return [c for c in tried if remedies or c.config not in REMEDIES]


def counted_from_scores(study: ScoredStudy) -> set[str]:
    """The keys of the earlier configurations whose stored results the tests still need."""
    return {each.candidate.key for each in _earlier(study) if each.from_scores}


def scored_elsewhere(study: ScoredStudy) -> int:
    """How many of the folder's earlier forecasts share no test month's rows with today's."""

    def count(stored: StoredStudy) -> int:
        return sum(not row.scored.any() for row in _rows(stored))

    return fact(study, OTHER_ROWS, count, 0)
