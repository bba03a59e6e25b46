"""Months are counted from January of year 0, so that their arithmetic is the calendar's."""

import datetime
import re

_MONTH = re.compile(r"(\d{4})(?:[-/.mM](\d{1,2})(?:[-/.]\d{1,2})?|(\d{2})(?:\d{2})?)")


def parse_month(value: object) -> int:
    """Read 2012-01, 201201 or a full date."""
    if isinstance(value, datetime.date):
        return value.year * 12 + value.month - 1
    match = None if isinstance(value, float) else _MONTH.fullmatch(str(value).strip())
    if not match or not 1 <= int(match[2] or match[3]) <= 12:
        raise ValueError(f"{value!r} is not a month. Write it as YYYY-MM, such as 2012-01.")
    return int(match[1]) * 12 + int(match[2] or match[3]) - 1


def format_month(month: int) -> str:
    """A month as YYYY-MM."""
    return f"{month // 12:04d}-{month % 12 + 1:02d}"
