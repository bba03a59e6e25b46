"""Dates as people, spreadsheets and statistics packages spell them."""

import calendar
import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from functools import partial

from hyperlens.common.errors import log
from hyperlens.panel.read.time_zones import first_shifted_midnight, in_time_zone, read_stamps

_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_TIME = re.compile(
    r"[T\s:]\s*\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|[-+][\d:]+)?$", re.I
)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d{2})")
_SHORT_YEAR = re.compile(r"(?!\d{4})(.*[a-z]{3}\D*|[a-z]{3,9}\W*\d\d?\W+|\d\d?\D+\d\d?\D+)\d\d")
_QUARTERS = [
    re.compile(r"(?P<year>\d{4})[-/: ]?q(?P<quarter>[1-4])"),
    re.compile(r"q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})"),
]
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
        r"(?P<year>\d{4})[年년] ?(?P<month>\d{1,2})[月월] ?((?P<day>\d{1,2})[日일])?",
        rf"{_MONTH_NAME}{_SEPARATOR}{_YEAR}",
        rf"(?P<day>\d{{1,2}}){_SEPARATOR}{_MONTH_NAME}{_SEPARATOR}{_YEAR}",
        rf"{_MONTH_NAME}{_SEPARATOR}(?P<day>\d{{1,2}})[-/., ]+{_YEAR}",
        rf"(?P<year>\d{{4}}){_SEPARATOR}{_MONTH_NAME}({_SEPARATOR}(?P<day>\d{{1,2}}))?",
    )
]
_EPOCHS = {"excel": date(1899, 12, 30), "sas": date(1960, 1, 1), "r": date(1970, 1, 1)}
_DAY_COUNTS = (*_EPOCHS, "stata")
# Day 30,000 is 1982 to Excel and 2042 to SAS and Stata, so a column that reaches it is Excel's.
_MIN_CERTAIN_EXCEL_DAY = 30_000
_CENTURY_PIVOT = 50  # Only for two-digit years among four-digit ones.


class DateError(ValueError):
    """A text that cannot be read as a date, or not in only one way."""

    def __init__(self, text: str, message: str) -> None:
        super().__init__(f"{text!r} {message}")
        self.text = text


def parse_dates(
    texts: Sequence[str], date_format: str | None = None, time_zone: str | None = None
) -> list[date]:
    """The date of each distinct text.

    They are read together: one can settle how all are spelt.
    """
    clean_texts = [text.strip() for text in texts]
    if (date_format is None or time_zone) and (stamps := read_stamps(clean_texts)):
        return _local_dates(texts, stamps, time_zone)
    if time_zone is not None:
        raise DateError(texts[0], "is not among ISO or Unix time stamps. Remove data.time_zone.")
    if date_format is None or date_format in _DAY_COUNTS:
        clean_texts = [_without_time(text) for text in texts]
    if date_format is None:
        parse = _choose_parser(texts, clean_texts)
        advice = "Write it as YYYY-MM or YYYY-MM-DD, or set data.date_format, such as '%d.%m.%Y'."
    elif date_format in _DAY_COUNTS:
        parse = partial(_parse_serial_number, date_format)
        advice = "Mend it, or change data.date_format."
    else:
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
    lacks_century = (
        "%y" in date_format if date_format else all(map(_SHORT_YEAR.fullmatch, clean_texts))
    )
    return _settle_century(texts, dates) if lacks_century else dates


def is_date_like(text: str) -> bool:
    """Whether the text is a date in a known spelling. A bare year or a day count is not."""
    clean_text = _without_time(text)
    for day_first in (True, False):
        with contextlib.suppress(ValueError, OverflowError):
            return 1800 <= _parse_known_spelling(day_first, clean_text).year <= 2200
    return False


def is_year(text: str) -> bool:
    """Whether the text is a year of four digits."""
    return bool(re.fullmatch(r"(18|19|20)\d\d(\.0+)?", text.strip()))


def is_day_count(texts: Sequence[str]) -> bool:
    """Whether the texts count days from a start that cannot be told from their size."""
    return (
        _are_numbers(texts)
        and not all(map(is_year, texts))
        and max(map(float, texts)) < _MIN_CERTAIN_EXCEL_DAY
    )


def _are_numbers(texts: Sequence[str]) -> bool:
    return all(re.fullmatch(r"-?\d{1,5}(\.\d+)?", text) for text in texts) and not all(
        re.fullmatch(r"(19|20)\d\d\.(0[1-9]|1[0-2])", text) for text in texts
    )


def _without_time(text: str) -> str:
    return _TIME.sub("", text.strip()).lower()


def _local_dates(texts: Sequence[str], stamps: list[datetime], time_zone: str | None) -> list[date]:
    if time_zone is not None:
        stamps = in_time_zone(stamps, time_zone)
    elif (index := first_shifted_midnight(stamps)) is not None:
        advice = (
            "may be the next month's first midnight in a time zone east of UTC. Set data.time_zone "
            "to the market's, such as Asia/Tokyo, or to UTC to take the dates as they are."
        )
        if stamps[index].tzinfo is not None:
            raise DateError(texts[index], advice)
        log.warning("%r is taken for local time, but %s", texts[index], advice)
    return [stamp.date() for stamp in stamps]


def _settle_century(texts: Sequence[str], dates: list[date]) -> list[date]:
    """Move dates with two-digit years to where they lie together, and none is in a later year."""
    years = sorted({day.year % 100 for day in dates})
    gaps = [(later - year) % 100 for year, later in zip(years, [*years[1:], years[0]], strict=True)]
    last, this_year = years[gaps.index(max(gaps))], date.today().year
    if len(years) == 100:  # There is no gap, so only the order of the rows tells.
        ends = {1: dates[-1].year, 99: dates[0].year}
        if (turn := (dates[0].year - dates[-1].year) % 100) not in ends:
            raise DateError(texts[0], "may be in either of two centuries. Write years in full.")
        last = ends[turn]
    last_year = this_year - (this_year - last) % 100
    moved = []
    for day in dates:
        year = last_year - (last_year - day.year) % 100
        moved.append(date(year, day.month, min(day.day, calendar.monthrange(year, day.month)[1])))
    log.warning("Two-digit years are read as %d to %d.", min(moved).year, last_year)
    return moved


def _choose_parser(texts: Sequence[str], clean_texts: list[str]) -> Callable[[str], date]:
    if all(map(is_year, clean_texts)):
        log.warning("The dates are years, which are taken to end in December.")
        return lambda text: date(int(text[:4]), 12, 31)
    if _are_numbers(clean_texts):
        if is_day_count(clean_texts):
            raise DateError(
                texts[0],
                "counts days or months from a start that the file does not give. Set "
                "data.date_format to excel, r (days since 1970), sas (days since 1960) or stata "
                "(months since 1960).",
            )
        return partial(_parse_serial_number, "excel")
    matches = {
        t: m for t, c in zip(texts, clean_texts, strict=True) if (m := _DAY_AND_MONTH.fullmatch(c))
    }
    if any(short := [bool(_SHORT_YEAR.fullmatch(text)) for text in clean_texts]) and not all(short):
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
    for spelling in _QUARTERS:
        if match := spelling.fullmatch(text):
            return _date_from_parts(match["year"], str(3 * int(match["quarter"])), None)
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
    day = datetime.strptime(text, date_format).date()
    return day.replace(month=12, day=31) if date_format == "%Y" else day
