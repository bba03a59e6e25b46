"""How far a study has got: what `status` prints, and what the app and MLflow repeat."""

from dataclasses import dataclass
from enum import StrEnum

from hyperlens.analyses.registry import missing_requests
from hyperlens.common.text import listed
from hyperlens.store.study import ScoredStudy, StoredStudy, cached


class Stage(StrEnum):
    """Whether a study is being worked on, was cut off, or has all that it asks for."""

    RUNNING = "running"
    STOPPED = "stopped"
    FINISHED = "finished"


@dataclass(frozen=True)
class StudyState:
    """A study's stage, and what it still lacks."""

    stage: Stage
    stored: int  # Results.
    wanted: int
    to_come: tuple[str, ...]  # The analyses that are missing, once every result is stored.

    @property
    def is_complete(self) -> bool:
        """Whether it has every result and analysis. A run may still be writing its report."""
        return self.stored == self.wanted and not self.to_come

    @property
    def headline(self) -> str:
        """The stage, with what to do about it."""
        way_out = "; the same `hyperlens run` resumes it" if self.stage is Stage.STOPPED else ""
        return f"{self.stage}{way_out}"

    @property
    def progress(self) -> list[str]:
        """Sentences on what is stored, and on what is to come."""
        sentences = [f"{self.stored:,} of {self.wanted:,} results are stored."]
        return [*sentences, f"To come: {listed(self.to_come)}."] if self.to_come else sentences

    @property
    def text(self) -> str:
        """The headline and the progress, as one paragraph."""
        return " ".join([f"The study is {self.headline}.", *self.progress])


def state_of(study: ScoredStudy) -> StudyState:
    """Return a study's state at this moment. A snapshot has the one that it was written in."""
    stored, wanted = study.progress
    to_come: tuple[str, ...] = ()
    if stored == wanted:
        unnamed = () if study.saved.finished else ("some analyses",)
        to_come = study.from_folder(_missing_analyses, lambda: unnamed)
    if study.from_folder(lambda stored: stored.folder.in_use(), lambda: False):
        stage = Stage.RUNNING
    else:
        stage = Stage.FINISHED if stored == wanted and not to_come else Stage.STOPPED
    return StudyState(stage, stored, wanted, to_come)


@cached
def _missing_analyses(study: StoredStudy) -> tuple[str, ...]:
    return tuple(dict.fromkeys(request.label for request in missing_requests(study)))
