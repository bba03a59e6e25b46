"""The files that analyses store: one per refit, under a key of all that it depends on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import polars as pl

from hyperlens.common.digests import digest
from hyperlens.spec.analyses import Analyses
from hyperlens.store.legacy.results import ranking_marks
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.forecasts.picks import Pick, ok_picks

# What is analysed: validated forecasts, or something of the panel that has a name.
Subject = TypeVar("Subject", Pick, str)


@dataclass(frozen=True)
class Request(Generic[Subject]):
    """One file that a study should hold: an output for one subject and refit."""

    output: "Output[Subject]"
    subject: Subject
    refit: int
    key: str

    @property
    def label(self) -> str:
        """Its name in messages, such as: intervals of 'nn2'."""
        name = self.subject if isinstance(self.subject, str) else self.subject.name
        return f"{self.output.title} of {name!r}"


@dataclass(frozen=True, kw_only=True)
class Output(Generic[Subject]):
    """A kind of file that an analysis stores."""

    kind: str  # Part of the key: never change it.
    title: str
    # All that a subject's file for a refit depends on.
    inputs: Callable[[StoredStudy, Subject, int], list[Any]]
    version: int = 1  # Raise it when results change, so that stored files are not reused.
    per_refit: bool = True

    def key(self, study: StoredStudy, subject: Subject, refit: int) -> str:
        """The key under which one refit's file is stored."""
        return digest(self.kind, self.version, self.inputs(study, subject, refit))

    def requests(self, study: StoredStudy, subject: Subject) -> list[Request[Subject]]:
        """The subject's files, in the order of the refits."""
        refits = range(len(study.calendar.refits) if self.per_refit else 1)
        return [Request(self, subject, refit, self.key(study, subject, refit)) for refit in refits]

    def is_stored(self, study: StoredStudy, subject: Subject) -> bool:
        """Whether the folder holds all of the subject's files."""
        return all(study.folder.has_analysis(r.key) for r in self.requests(study, subject))

    def read(
        self, study: StoredStudy, subject: Subject, columns: list[str] | None = None
    ) -> list[pl.DataFrame]:
        """The subject's files as a frame per refit; none at all unless every one is stored."""
        if not self.is_stored(study, subject):
            return []
        return [study.folder.analysis(r.key, columns) for r in self.requests(study, subject)]


def pick_inputs(study: StoredStudy, pick: Pick, refit: int) -> list[Any]:
    """What identifies a pick's fit for one refit, and the forecasts that it gave."""
    stored = study.scores.frame["config_key", "split_key", "forecast_column"]
    return list(stored.row(int(pick.path.rows[0, refit])))


def ranking_inputs(study: StoredStudy, pick: Pick, refit: int) -> list[Any]:
    """What else the key of an analysis needs, if that analysis ranks forecasts."""
    months = [
        rows for month, rows in study.calendar.months_of(refit) if pick.path.constant[0, month]
    ]
    if not months:
        return []
    forecast = study.refit_forecasts(pick.path.rows[:, refit], refit)[0]
    return ranking_marks(forecast[rows] for rows in months)


def panel_inputs(study: StoredStudy, name: str, refit: int) -> list[Any]:
    """What identifies something that is computed from the panel alone, for one refit."""
    manifest = study.manifest
    schedule = manifest.study["schedule"] | {"validation": 0}
    return [name, manifest.refits[refit], schedule, manifest.data.fingerprint]


def section_inputs(study: StoredStudy, section: str) -> dict[str, Any]:
    """A section's settings without its list of models, which changes no model's results."""
    return dict(study.manifest.study[section]) | {"models": None}


@cached
def analysis_settings(study: StoredStudy) -> Analyses:
    """The sections of the study file that ask for analyses."""
    return Analyses.of(study.manifest.study)


def picks_of(study: StoredStudy, section: str) -> list[Pick]:
    """The usable picks of the models that a section lists."""
    settings = analysis_settings(study).asked().get(section)
    return [pick for pick in ok_picks(study) if settings and pick.name in settings.models]
