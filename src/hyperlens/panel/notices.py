"""What is said while data is read: collected for the study folder, and kept from flooding."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from hyperlens.common.errors import log
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data, Fault


@dataclass
class Notices:
    """What was said about the data."""

    said: list[tuple[str, str]] = field(default_factory=list)  # (level, message)
    warnings: list[tuple[str, str]] = field(default_factory=list)  # (kind, message)
    mended: list[str] = field(default_factory=list)  # What a preset of release 0.3 did otherwise.


def warn(kind: str, message: str) -> None:
    """Give a notice that also stands among the warnings of the report."""
    log.warning("%s", message, extra={"kind": kind})


def note_mended(message: str) -> None:
    """Record that a preset reads this file otherwise than it did in release 0.3.

    It is said only to a user whose folder that release wrote.
    """
    log.info("%s", message, extra={"mended": True})


@contextmanager
def collect_notices() -> Iterator[Notices]:
    """Collect what is said about the data, whether or not the user's logging shows it."""
    notices = Notices()
    visible_level, level = log.getEffectiveLevel(), log.level

    def collect(record: logging.LogRecord) -> bool:
        said = record.levelname, record.getMessage()
        if getattr(record, "mended", False):
            notices.mended.append(record.getMessage())
            return False
        if said in notices.said:  # One file may be read for two keys.
            return False
        notices.said.append(said)
        if kind := getattr(record, "kind", None):
            notices.warnings.append((kind, record.getMessage()))
        return record.levelno >= visible_level

    log.addFilter(collect)
    log.setLevel(logging.INFO)
    try:
        yield notices
    finally:
        log.removeFilter(collect)
        log.setLevel(level)


@contextmanager
def repeated_notices(most: int, counts: Counter[str] | None = None) -> Iterator[None]:
    """Let through only the first `most` notices of each wording, which `counts` counts."""
    seen = Counter() if counts is None else counts

    def is_among_first(record: logging.LogRecord) -> bool:
        seen[record.msg] += 1
        return seen[record.msg] <= most

    log.filters.insert(0, is_among_first)  # Before any that collects them.
    try:
        yield
    finally:
        log.removeFilter(is_among_first)


def stop_unless_allowed(kind: Fault, message: str, data: Data, document: Document) -> None:
    """Refuse data that would make the results wrong. If `data.allow` names the fault, only warn."""
    if kind not in (data.allow or ()):
        raise document.error(
            ("data",), f"{message}\nIf it is right as it is, set data.allow: [{kind}]."
        )
    warn(kind, message)
