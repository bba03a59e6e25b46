"""Every analysis, and what follows for a study from those that it asks for."""

from typing import Any

from hyperlens.analyses.allocations import ALLOCATIONS
from hyperlens.analyses.double_sorts import DOUBLE_SORTS
from hyperlens.analyses.explain import EXPLAIN
from hyperlens.analyses.intervals import INTERVALS
from hyperlens.analyses.protocol import Analysis
from hyperlens.analyses.requests import Request, analysis_settings
from hyperlens.spec.analyses import Analyses
from hyperlens.store.study import StoredStudy

ANALYSES = (EXPLAIN, DOUBLE_SORTS, INTERVALS, ALLOCATIONS)


def asked_for(settings: Analyses) -> list[Analysis]:
    """The analyses whose sections are in the study file."""
    return [analysis for analysis in ANALYSES if analysis.section in settings.asked()]


def all_requests(study: StoredStudy, analysis: Analysis | None = None) -> list[Request[Any]]:
    """The files that the folder should hold, of one analysis or of all that the study asks for."""
    analyses = [analysis] if analysis else asked_for(analysis_settings(study))
    return [request for each in analyses for request in each.requests(study)]


def missing_requests(study: StoredStudy, analysis: Analysis | None = None) -> list[Request[Any]]:
    """Those of `all_requests` that the folder lacks."""
    requests = all_requests(study, analysis)
    return [request for request in requests if not study.folder.has_analysis(request.key)]
