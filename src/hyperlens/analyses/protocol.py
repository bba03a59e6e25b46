"""What an analysis tells the rest of hyperlens about itself."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from hyperlens.analyses.requests import Request
from hyperlens.analyses.tasks import AnalysisTask
from hyperlens.common.text import suggest
from hyperlens.fitting.plan import Plan
from hyperlens.fitting.sources.fitted import FittedSource
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import Panel
from hyperlens.spec.analyses import Analyses
from hyperlens.spec.study import Study
from hyperlens.store.study import StoredStudy
from hyperlens.tables.skill.verdict import Findings
from hyperlens.tables.spec import TableSpec


@dataclass(frozen=True)
class PlannedStudy:
    """What is known of a study before any fitting."""

    settings: Analyses
    plan: Plan
    matrix: Matrix  # Its features are not read.

    def models(self, names: Sequence[str]) -> list[FittedSource]:
        """The models of these names, in the study's order."""
        return [model for model in self.plan.fitted if model.record.name in names]


@dataclass(frozen=True)
class Estimate:
    """Roughly what an analysis will take."""

    seconds: float  # On one core.
    disk_bytes: int = 0


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """Work on validated models that a section of the study file asks for.

    Its tables are in every study, and may be empty. The rest is called only if the study has
    the section.
    """

    section: str
    # The files that the study should hold.
    requests: Callable[[StoredStudy], Iterable[Request[Any]]]
    # Tasks for these missing files. One whose inputs are not stored yet is asked for again.
    tasks: Callable[[StoredStudy, PlannedStudy, list[Request[Any]]], Iterable[AnalysisTask]]
    estimate: Callable[[PlannedStudy], Estimate]
    tables: tuple[TableSpec, ...]
    # Before any fitting: raises an InputError if the settings do not fit the data.
    check: Callable[[Study, Panel, Plan], None] = lambda study, panel, plan: None
    # After its tasks have run: logs what a user should know of the results.
    warn: Callable[[StoredStudy], None] = lambda study: None
    findings: Findings = lambda study, pick: ()  # Its sentences in a model's verdict.
    imports: tuple[str, ...] = ()  # Packages that workers need for it.


def check_features(
    study: Study, place: tuple[str, ...], names: Sequence[str], known: Sequence[str]
) -> None:
    """Refuse a list in the study file that names a feature which is not `known`."""
    for index, name in enumerate(names):
        if name not in known:
            message = f"the panel has no feature {name!r}. {suggest(name, known)}"
            raise study.document.error((*place, index), message)
