"""The report: one HTML file that needs no server and no network."""

from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from markupsafe import Markup
from plotly.offline import get_plotlyjs

from hyperlens.results import DataRecord, StudyResults
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.html import TEMPLATES
from hyperlens_dashboards.layout.parts import Answer, Fold, Part
from hyperlens_dashboards.layout.terms import terms_in
from hyperlens_dashboards.pages import data
from hyperlens_dashboards.pages.answers import answer_to
from hyperlens_dashboards.pages.descriptions import describe_study
from hyperlens_dashboards.pages.protocol import Page, Question
from hyperlens_dashboards.pages.registry import PAGES

_QUESTIONS = {page.question for page in PAGES}


@dataclass(frozen=True)
class _Topic:
    """What one page has in the report."""

    title: str
    lead: str
    parts: list[Part]


@dataclass(frozen=True)
class _Chapter:
    """A question, its answer, and the evidence of its pages."""

    title: str
    answer: Answer | None
    topics: list[_Topic]


def render_report(results: StudyResults) -> str:
    """The report's HTML, with every page's sections."""
    return _render_study(ShownStudy(results))


def render_shared_report(results: StudyResults) -> str:
    """The report without the tables that name firms, for readers who lack the data's licence."""
    return _render_study(ShownStudy(results, names_firms=False))


def _render_study(study: ShownStudy) -> str:
    results, manifest, state = study.results, study.details.manifest, study.details.state()
    unfinished = " ".join(["The study was not finished when this was written.", *state.progress])
    chapters = [_chapter(question, study) for question in Question if question in _QUESTIONS]
    anchors = {part.anchor for part in _parts_of(chapters) if isinstance(part, Fold)}
    return _render(
        manifest.data,
        chapters,
        name=manifest.name,
        version=manifest.versions["hyperlens"],
        lead=describe_study(results),
        sample=study.details.sample(),
        alarms=manifest.data.alarms if state.is_complete else [unfinished, *manifest.data.alarms],
        shortcuts={p.shortcut: p.path for p in PAGES if p.shortcut and p.path in anchors},
        metrics=study.report_metrics,
    )


def render_check(name: str, record: DataRecord, version: str) -> str:
    """The HTML of `hyperlens check`: the data's warnings, pictures and tables."""
    return _render(
        record,
        [_Chapter("", None, [_Topic("", "", data.evidence(record))])],
        name=name,
        version=version,
        lead=data.describe(record),
        sample="",
        alarms=[*record.alarms, *(text for _, text in record.warnings)],
        metrics={},
    )


def _render(record: DataRecord, chapters: list[_Chapter], **content: Any) -> str:
    def asset(name: str) -> Markup:
        return Markup(files("hyperlens_dashboards").joinpath("assets", name).read_text("utf-8"))

    return TEMPLATES.get_template("report.html").render(
        fingerprint=record.fingerprint,
        style=asset("page.css"),
        scripts=[Markup(get_plotlyjs()), *map(asset, ("parts.js", "print.js", "report.js"))],
        chapters=chapters,
        terms=terms_in(_parts_of(chapters)),
        **content,
    )


def _parts_of(chapters: list[_Chapter]) -> list[Part]:
    return [part for chapter in chapters for topic in chapter.topics for part in topic.parts]


def _chapter(question: Question, study: ShownStudy) -> _Chapter:
    pages = [page for page in PAGES if page.question is question]
    topics = [topic for page in pages if (topic := _topic(page, study)).parts]
    answer = answer_to(question, study)
    if answer is None and not topics:
        answer = pages[0].lacking
    return _Chapter(question.value, answer, topics)


def _topic(page: Page, study: ShownStudy) -> _Topic:
    """A page's main evidence, and then its details, folded. Its shortcut opens the leader's."""
    sections = page.sections(study)
    shown = [section for section in sections if not section.title]
    folded = [section for section in sections if section.title]
    opened = study.leading([each.title for each in folded if each.parts]) if page.shortcut else None
    folds = (
        Fold(
            each.title,
            each.parts,
            each.lead,
            each.colour,
            page.path if each.title == opened else "",
        )
        for each in folded
    )
    lead = " ".join(section.lead for section in shown).strip()
    return _Topic(page.title, lead, [*(part for each in shown for part in each.parts), *folds])
