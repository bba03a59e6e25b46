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


def warn(kind: str, message: str) -> None:
    """Give a notice that also stands among the warnings of the report."""
    log.warning("%s", message, extra={"kind": kind})


@contextmanager
def collect_notices() -> Iterator[Notices]:
    """Collect what is said about the data, whether or not the user's logging shows it."""
    notices = Notices()
    visible_level, level = log.getEffectiveLevel(), log.level

    def collect(record: logging.LogRecord) -> bool:
        notices.said.append((record.levelname, record.getMessage()))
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
