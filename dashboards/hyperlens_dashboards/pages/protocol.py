"""What a page tells the app and the report about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part


class Question(Enum):
    """The report's headings, in their order. The answer itself has none."""

    ANSWER = ""
    SKILL = "Is there skill?"
    MATTERS = "What matters?"
    DELIVERED = "What would I really have got?"
    NEW = "Is it new?"
    TRADABLE = "Is it tradable?"
    NEXT = "What does it say for next month?"
    MORE = "Analyses and data"


@dataclass(frozen=True)
class Section:
    """A page's part of the evidence on one of the report's questions."""

    question: Question
    title: str  # With a title it is folded, and comes after those that have none.
    lead: str
    parts: list[Part]
    colour: str | None = None


@dataclass(frozen=True, kw_only=True)
class Page:
    """A page of the app, and the sections of the report on the same subject."""

    path: str
    title: str
    fill: Callable[[View, ShownStudy], None]  # Adds the controls and parts for an address.
    applies: Callable[[ShownStudy], object] = lambda study: True  # Whether it has anything to show.
    sections: Callable[[ShownStudy], list[Section]] = lambda study: []


def pick_lead(study: ShownStudy, length: int) -> str:
    """The lead of a section that shows one length and design, as the report has no controls."""
    return f"Of the forecasts validated on {length} months.{study.design_note}"
