"""Dates as people, spreadsheets and statistics packages spell them."""

import calendar
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from functools import partial

from hyperlens.common.errors import log

_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_TIME = re.compile(
    r"[T\s:]\s*\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|[-+][\d:]+)?$", re.I
)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d{2})")
_YEAR = r"(?P<year>\d{4}|\d{2})"
_MONTH_NAME = r"(?P<month>[a-z]{3,9})"
_SEPARATOR = r"[-/., ]*"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})(?P<month>\d{2})(?P<day>\d{2})?(\.0+)?",
        r"(?P<year>\d{4})[-/m:](?P<month>\d{1,2})",
        r"(?P<year>\d{4})\.(?P<month>\d{2})",
        r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
        r"(?P<month>\d{1,2})[-/.](?P<year>\d{4})",
        rf"{_MONTH_NAME}{_SEPARATOR}{_YEAR}",
        rf"(?P<day>\d{{1,2}}){_SEPARATOR}{_MONTH_NAME}{_SEPARATOR}{_YEAR}",
        rf"{_MONTH_NAME}{_SEPARATOR}(?P<day>\d{{1,2}})[-/., ]+{_YEAR}",
        rf"(?P<year>\d{{4}}){_SEPARATOR}{_MONTH_NAME}({_SEPARATOR}(?P<day>\d{{1,2}}))?",
    )
]
_EPOCHS = {"excel": date(1899, 12, 30), "sas": date(1960, 1, 1)}
# Day 30,000 is 1982 to Excel and 2042 to SAS and Stata, so a column that reaches it is Excel's.
_MIN_CERTAIN_EXCEL_DAY = 30_000
_CENTURY_PIVOT = 50


class DateError(ValueError):
    """A text that cannot be read as a date, or not in only one way."""

    def __init__(self, text: str, message: str) -> None:
        super().__init__(f"{text!r} {message}")
        self.text = text


def parse_dates(texts: Sequence[str], date_format: str | None = None) -> list[date]:
    """The date of each distinct text.

    They are read together: one can settle how all are spelt.
    """
    clean_texts = [_TIME.sub("", text.strip()).lower() for text in texts]
    if date_format is None:
        parse = _choose_parser(texts, clean_texts)
        advice = "Write it as YYYY-MM or YYYY-MM-DD, or set data.date_format, such as '%d.%m.%Y'."
    elif date_format in (*_EPOCHS, "stata"):
        parse, advice = (
            partial(_parse_serial_number, date_format),
            "Mend it, or change data.date_format.",
        )
    else:
        clean_texts = [text.strip() for text in texts]
        parse = partial(_parse_with_format, date_format)
        advice = f"It does not match data.date_format ({date_format!r}); mend one of them."
    dates = []
    for text, clean_text in zip(texts, clean_texts, strict=True):
        try:
            dates.append(parse(clean_text))
            if not 1600 <= dates[-1].year <= 2400:
                raise ValueError
        except (ValueError, OverflowError, re.error):
            raise DateError(text, f"is not a date. {advice}") from None
    return dates


def _choose_parser(texts: Sequence[str], clean_texts: list[str]) -> Callable[[str], date]:
    if all(re.fullmatch(r"-?\d{1,5}(\.\d+)?", text) for text in clean_texts) and not all(
        re.fullmatch(r"(19|20)\d\d\.(0[1-9]|1[0-2])", text) for text in clean_texts
    ):
        if max(map(float, clean_texts)) < _MIN_CERTAIN_EXCEL_DAY:
            raise DateError(
                texts[0],
                "counts days or months from a start that the file does not give. Set "
                "data.date_format to excel, sas (days since 1960) or stata (months since 1960).",
            )
        return partial(_parse_serial_number, "excel")
    matches = {
        t: m for t, c in zip(texts, clean_texts, strict=True) if (m := _DAY_AND_MONTH.fullmatch(c))
    }
    if any(re.fullmatch(r"(.*[a-z]{3}\D*|\d\d?\D+\d\d?\D+)\d\d", text) for text in clean_texts):
        log.warning(
            "Two-digit years are read as %d to %d.", 1900 + _CENTURY_PIVOT, 1999 + _CENTURY_PIVOT
        )
    return partial(_parse_known_spelling, bool(matches) and _day_comes_first(matches))


def _day_comes_first(matches: dict[str, re.Match[str]]) -> bool:
    first_parts, second_parts = (
        {int(match[group]) for match in matches.values()} for group in (1, 2)
    )
    if max(first_parts) > 12 or max(second_parts) > 12:
        return max(first_parts) > 12
    # Monthly data stamped on the 1st: the part that never changes is the day.
    if {1} in (first_parts, second_parts) and len(first_parts | second_parts) == 12:
        return first_parts == {1}
    raise DateError(
        next(iter(matches)),
        "may be day/month or month/day, and no other date settles it. "
        "Set data.date_format, such as '%d/%m/%Y' or '%m/%d/%Y'.",
    )


def _parse_known_spelling(day_first: bool, text: str) -> date:
    if match := _DAY_AND_MONTH.fullmatch(text):
        day, month = (match[1], match[2]) if day_first else (match[2], match[1])
        return _date_from_parts(match[3], month, day)
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            return _date_from_parts(match["year"], match["month"], match.groupdict().get("day"))
    raise ValueError


def _date_from_parts(year: str, month: str, day: str | None) -> date:
    century = 0 if len(year) == 4 else 1900 if int(year) >= _CENTURY_PIVOT else 2000
    month_number = int(month) if month.isdigit() else _MONTH_NAMES.index(month[:3]) + 1
    last_day = calendar.monthrange(century + int(year), month_number)[1]
    return date(century + int(year), month_number, int(day) if day else last_day)


def _parse_serial_number(system: str, text: str) -> date:
    count = int(float(text))
    if system == "stata":
        return date(1960 + count // 12, count % 12 + 1, 1)
    return _EPOCHS[system] + timedelta(days=count)


def _parse_with_format(date_format: str, text: str) -> date:
    return datetime.strptime(text, date_format).date()
