"""What a page tells the app and the report about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Answer, Part

NEEDS_A_PICK = (
    "a pick from validation. There is none if schedule.validation has no length, while fits are "
    "still to come, or if every fit has diverged or failed"
)


class Question(Enum):
    """The app's menu and the report's headings, in their order: six questions, and two more."""

    SKILL = "Is there skill?"
    MATTERS = "What matters?"
    DELIVERED = "What would I really have got?"
    NEW = "Is it new?"
    TRADABLE = "Is it tradable?"
    NEXT = "What does it say for next month?"
    DATA = "Data"
    COMPARE = "Compare"


@dataclass(frozen=True)
class Section:
    """Some of a page's parts, as the report shows them."""

    parts: list[Part]
    title: str = ""  # With a title it is folded.
    lead: str = ""
    colour: str | None = None


@dataclass(frozen=True, kw_only=True)
class Page:
    """A page of the app, and the sections of the report on the same subject."""

    path: str
    title: str
    question: Question
    fill: Callable[[View, ShownStudy], None]  # Adds the controls and parts for an address.
    applies: Callable[[ShownStudy], object] = lambda study: True  # Whether it has anything to show.
    needs: str = ""  # What a study must have for that, and how to get it.
    sections: Callable[[ShownStudy], list[Section]] = lambda study: []
    shortcut: str = ""  # The name of a link to it on the first screen.

    @property
    def lacking(self) -> Answer:
        """What stands in its place if it does not apply."""
        return Answer(f"This study cannot say yet. It needs {self.needs}.", "unclear")
