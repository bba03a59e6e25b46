"""The libraries and processors that a study's stored results were fitted with."""

import json
from collections import Counter
from collections.abc import Iterable

from hyperlens.common.text import counted
from hyperlens.models.gpu import library_of
from hyperlens.models.registry import BUILT_IN
from hyperlens.store.fits import PROCESSOR
from hyperlens.store.manifest import EnsembleRecord
from hyperlens.store.scores import DIVERGED
from hyperlens.store.study import ScoredStudy, cached

Software = dict[str, str]  # The version of each library, and the processor.


@cached
def _results_by_software(study: ScoredStudy, name: str) -> list[tuple[Software, int]]:
    """Each software behind a model's fits, with its count of results. It may be only a guess."""
    model = study.models[name]
    if model.record.source is not None or isinstance(model.record, EnsembleRecord):
        return []
    rows = model.all_rows[study.scores.status[model.all_rows] <= DIVERGED]
    family = BUILT_IN.get(model.record.family)
    libraries = ["hyperlens", "numpy", "scipy", "numba", family and library_of(family)]
    older = {
        library: version.partition("+")[0]
        for library, version in study.manifest.older_versions.items()
        if library in libraries
    }
    counts = Counter(study.scores.frame["software"].gather(rows))
    return [(json.loads(text) if text else older, count) for text, count in counts.items()]


def describe_software(study: ScoredStudy, model: str) -> list[str]:
    """For each software behind a model's fits, how many results it made, and what it was."""
    lines = []
    for software, count in _results_by_software(study, model):
        versions = "; ".join(f"{name} {version}" for name, version in software.items())
        doubt = "" if PROCESSOR in software else "not recorded, but the run then had "
        lines.append(f"{counted(count, 'result')}: {doubt}{versions or 'unknown versions'}")
    return sorted(lines)


def versions_used(study: ScoredStudy, models: Iterable[str]) -> dict[str, list[str]]:
    """Every version of each library behind these models' fits, and every kind of processor."""
    used: dict[str, set[str]] = {}
    for model in models:
        for software, _ in _results_by_software(study, model):
            for name, version in software.items():
                used.setdefault(name, set()).add(version)
    return {name: sorted(versions) for name, versions in used.items()}


def all_versions(study: ScoredStudy, models: Iterable[str]) -> dict[str, str]:
    """The versions behind these models' fits, and for all other libraries those of the last run."""
    used = versions_used(study, models)
    return study.manifest.versions | {name: " and ".join(used[name]) for name in used}
