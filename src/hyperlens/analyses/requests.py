"""The analyses that a study asks for, each under a key of all that it depends on."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from hyperlens.common.digests import digest
from hyperlens.spec.analyses import Analyses
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.picks import Pick, ok_picks

# Raise one when its results change, so that what is stored is not reused.
_VERSIONS = {"explain": 1, "correlations": 1, "measure": 1, "intervals": 1, "allocations": 1}
TITLES = {
    "explain": "feature importance",
    "correlations": "correlations",
    "measure": "volatilities",
    "intervals": "intervals",
    "allocations": "allocations",
}


@dataclass(frozen=True)
class Request:
    """One file: an analysis of one refit."""

    kind: str
    subject: Pick | str  # Validated forecasts, or the name of a volatility measure.
    refit: int
    key: str

    @property
    def label(self) -> str:
        name = self.subject if isinstance(self.subject, str) else self.subject.name
        return f"{TITLES[self.kind]} of {name!r}"


@cached
def analyses_of(study: StoredStudy) -> Analyses:
    return Analyses.of(study.manifest.study)


def picks_of(study: StoredStudy, section: str) -> list[Pick]:
    settings = analyses_of(study).asked().get(section)
    return [pick for pick in ok_picks(study) if settings and pick.name in settings.models]


def measure_names(study: StoredStudy) -> list[str]:
    """A characteristic is marked, because it may be called as a model of variance is."""
    sorts = analyses_of(study).double_sorts
    return [*(f"feature {c}" for c in sorts.characteristics), *sorts.measures] if sorts else []


def requests_for(study: StoredStudy, kind: str, subject: Pick | str) -> list[Request]:
    refits = range(1 if kind == "correlations" else len(study.calendar.refits))
    return [Request(kind, subject, r, _key(study, kind, subject, r)) for r in refits]


def requests(study: StoredStudy) -> list[Request]:
    subjects: dict[str, list[Any]] = {
        kind: picks_of(study, kind) for kind in ("explain", "intervals", "allocations")
    }
    subjects["measure"] = measure_names(study)
    subjects["correlations"] = ["features"] if analyses_of(study).explain else []
    return [r for kind in TITLES for one in subjects[kind] for r in requests_for(study, kind, one)]


def unanswered(study: StoredStudy) -> list[Request]:
    return [request for request in requests(study) if not study.folder.has_analysis(request.key)]


def has_intervals(study: StoredStudy, pick: Pick) -> bool:
    return any(other is pick for other in picks_of(study, "intervals"))


def answers(
    study: StoredStudy, kind: str, subject: Pick | str, columns: list[str] | None = None
) -> list[pl.DataFrame]:
    """A frame per refit; none at all unless every refit's is stored."""
    if not answered(study, kind, subject):
        return []
    return [study.folder.analysis(r.key, columns) for r in requests_for(study, kind, subject)]


def answered(study: StoredStudy, kind: str, subject: Pick | str) -> bool:
    return all(study.folder.has_analysis(r.key) for r in requests_for(study, kind, subject))


def _key(study: StoredStudy, kind: str, subject: Pick | str, refit: int) -> str:
    manifest, inputs = study.manifest, list[Any]()
    if isinstance(subject, str):
        inputs += [subject, manifest.refits[refit], manifest.study["schedule"] | {"validation": 0}]
    else:
        stored = study.scores.frame["config_key", "split_key", "forecast_column"]
        inputs += stored.row(int(subject.path.rows[0, refit]))
    if kind == "explain":
        inputs += [given_features(study), manifest.study["data"]["scale"]]
    elif kind == "intervals":
        inputs += [manifest.study[kind] | {"models": None}]
    else:  # These use firms' identities and sizes, which a split's key does not cover.
        inputs += [manifest.data.fingerprint]
    if kind == "allocations" and isinstance(subject, Pick):
        errors = has_intervals(study, subject) and _key(study, "intervals", subject, refit)
        inputs += [manifest.study[kind] | {"models": None}, errors, manifest.refits[0]]
        inputs += [manifest.study["portfolios"]["quantiles"]]
    return digest(kind, _VERSIONS[kind], inputs)


def given_features(study: StoredStudy) -> tuple[str, ...]:
    """The second feature of two-way effects: by default size if that is one, or else the first."""
    explain, features = analyses_of(study).explain, study.manifest.data.features
    if explain is not None and explain.given is not None:
        return explain.given
    size = study.manifest.study["data"].get("size")
    return (size if size in features else features[0],)
