"""What a verification has found."""

import textwrap
from dataclasses import dataclass
from enum import StrEnum

_WIDTH = 100


class Outcome(StrEnum):
    """How a check ended. The members stand in the order in which they are printed."""

    MISMATCH = "Mismatches"
    PROVED = "Proved"
    NOT_PROVED = "Not proved"


Check = tuple[Outcome, str]


@dataclass(frozen=True)
class Verification:
    """What `verify` found, as sentences. Print it to read them.

    Attributes:
        mismatches: What in the package is not as it should be.
        proved: What was checked, and holds.
        not_proved: What was not checked, and how it could be.
    """

    mismatches: list[str]
    proved: list[str]
    not_proved: list[str]

    @property
    def passed(self) -> bool:
        """Whether no check found a mismatch."""
        return not self.mismatches

    def __str__(self) -> str:
        lines = ["No check found a mismatch." if self.passed else "The package does NOT verify."]
        groups = self.mismatches, self.proved, self.not_proved
        for outcome, sentences in zip(Outcome, groups, strict=True):
            lines += ["", f"{outcome}:"] if sentences else []
            lines += map(_item, sentences)
        return "\n".join(lines)


def _item(sentence: str) -> str:
    """A package's own words must not move the cursor, or pass for a line of ours."""
    plain = "".join(letter if letter.isprintable() else " " for letter in sentence)
    return textwrap.fill(
        plain, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )


def verification_of(checks: list[Check]) -> Verification:
    """Return these checks, sorted by how they ended."""
    return Verification(*([text for how, text in checks if how is each] for each in Outcome))
