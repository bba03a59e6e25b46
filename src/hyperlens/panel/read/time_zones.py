"""Time stamps as local dates. A local midnight that was saved in UTC falls on the day before."""

import calendar
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

_STAMP = re.compile(r"(?i)\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?\s*(Z|UTC|[-+][\d:]+)?")
_COMPACT_STAMP = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d\d{2,6}")
_UNIX_START = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_MIDNIGHT_HOUR = 10  # In UTC, the earliest hour at which it is midnight anywhere.


def read_stamps(texts: Sequence[str]) -> list[datetime] | None:
    """The texts as times, if all are ISO time stamps, or Unix seconds or milliseconds."""
    try:
        if all(map(_STAMP.fullmatch, texts)):
            return [datetime.fromisoformat(re.sub(r"(?i)\s*(z|utc)$", "Z", t)) for t in texts]
        if not all(re.fullmatch(r"-?\d{1,13}(\.0+)?", text) for text in texts):
            return None
        counts = [int(float(text)) for text in texts]
        largest = max(map(abs, counts))
        seconds = [count / 1000 if largest > 1e10 else count for count in counts]
        if largest < 1e8 or any(s % 60 for s in seconds) or _COMPACT_STAMP.match(texts[0]):
            return None
        return [_UNIX_START + timedelta(seconds=s) for s in seconds]
    except (ValueError, OverflowError):
        return None


def in_time_zone(stamps: Sequence[datetime], time_zone: str) -> list[datetime]:
    """The local times there. A stamp that names no zone is in UTC."""
    zone = ZoneInfo(time_zone)
    return [stamp.replace(tzinfo=stamp.tzinfo or UTC).astimezone(zone) for stamp in stamps]


def first_shifted_midnight(stamps: Sequence[datetime]) -> int | None:
    """The index of a stamp that seems to be the next month's first midnight, further east.

    Closing times fall on weekdays. These fall on each month's very last day, or also on Sundays.
    """
    # In winter, London's midnight is UTC's too.
    late = {index: s for index, s in enumerate(stamps) if s.hour or s.minute}
    stamps = list(late.values())
    if not late or any(
        s.utcoffset() or s.hour < _FIRST_MIDNIGHT_HOUR or s.minute % 15 or s.second for s in stamps
    ):
        return None
    is_last = [s.day == calendar.monthrange(s.year, s.month)[1] for s in stamps]
    has_sundays = any(stamp.weekday() == calendar.SUNDAY for stamp in stamps)
    is_shifted = all(is_last) or (any(is_last) and has_sundays)
    return list(late)[is_last.index(True)] if is_shifted else None
