"""The report: one HTML file that needs no server and no network."""

from importlib.resources import files
from typing import Any

from markupsafe import Markup
from plotly.offline import get_plotlyjs

from hyperlens.results import DataRecord, StudyResults
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.html import TEMPLATES
from hyperlens_dashboards.layout.parts import Fold, Part
from hyperlens_dashboards.pages import data
from hyperlens_dashboards.pages.descriptions import describe_study
from hyperlens_dashboards.pages.protocol import Question, Section
from hyperlens_dashboards.pages.registry import PAGES


def render_report(results: StudyResults) -> str:
    """The report's HTML, with every page's sections."""
    return _render_study(ShownStudy(results))


def render_shared_report(results: StudyResults) -> str:
    """The report without the tables that name firms, for readers who lack the data's licence."""
    return _render_study(ShownStudy(results, names_firms=False))


def _render_study(study: ShownStudy) -> str:
    results, manifest = study.results, study.details.manifest
    return _render(
        manifest.data,
        name=manifest.name,
        version=manifest.versions["hyperlens"],
        lead=describe_study(results),
        alarms=manifest.data.alarms,
        questions=_by_question([section for page in PAGES for section in page.sections(study)]),
        metrics=study.report_metrics,
    )


def render_check(name: str, record: DataRecord, version: str) -> str:
    """The HTML of `hyperlens check`: the data's warnings, pictures and tables."""
    return _render(
        record,
        name=name,
        version=version,
        lead=data.describe(record),
        alarms=[*record.alarms, *(text for _, text in record.warnings)],
        questions={"": data.evidence(record)},
        metrics={},
    )


def _render(record: DataRecord, **content: Any) -> str:
    def asset(name: str) -> Markup:
        return Markup(files("hyperlens_dashboards").joinpath("assets", name).read_text("utf-8"))

    return TEMPLATES.get_template("report.html").render(
        fingerprint=record.fingerprint,
        style=asset("page.css"),
        scripts=[Markup(get_plotlyjs()), asset("parts.js")],
        **content,
    )


def _by_question(sections: list[Section]) -> dict[str, list[Part]]:
    """Under each heading its main evidence, and then the details, folded."""
    parts: dict[Question, list[Part]] = {question: [] for question in Question}
    for section in sorted(sections, key=lambda section: bool(section.title)):
        fold = Fold(section.title, section.parts, section.lead, section.colour)
        parts[section.question] += [fold] if section.title else section.parts
    return {question.value: shown for question, shown in parts.items() if shown}
