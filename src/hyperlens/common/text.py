"""Values and lists in words, for messages, tables and captions."""

import difflib
import re
from collections.abc import Iterable

_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_IN_BACKTICKS = re.compile(r"`([^`\n]+)`")


def suggest(word: object, options: Iterable[object]) -> str:
    """Advice for a misspelt word: the closest option, or else all of them."""
    names = [str(option) for option in options]
    by_lower = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if close:
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Choose from: {listed(names, 25)}." if names else "There is nothing to choose from."


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, with commas between them and a count of the rest."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def in_prose(items: Iterable[object], most: int = 8) -> str:
    """The items as a sentence has them: "a, b and c". Beyond `most`, the rest are counted."""
    names = [str(item) for item in items]
    if len(names) > most or len(names) < 2:
        return listed(names, most)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def counted(number: int, noun: str) -> str:
    """A number with its noun, in the plural unless it is 1."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def month_in_words(month: str) -> str:
    """A month such as 2012-01 as a paper has it: January 2012."""
    year, number = month.split("-")
    return f"{_MONTHS[int(number) - 1]} {year}"


MOST_VALUES_NAMED = 3  # So many values are named one by one.


def format_value(value: object, digits: int = 12) -> str:
    """A hyperparameter's value as a study file would have it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def shorten_value(value: str) -> str:
    """A formatted value with at most three digits, if it is a number below 1."""
    return f"{float(value):.3g}" if value.startswith("0.") else value


def as_range(values: list[str], levels: list[str]) -> str | None:
    """The values as "a to b", if they are more than a few neighbouring numeric levels."""
    first = levels.index(values[0])
    if (
        len(values) > MOST_VALUES_NAMED
        and values == levels[first : first + len(values)]
        and values[0][0].isdigit()
    ):
        return f"{shorten_value(values[0])} to {shorten_value(values[-1])}"
    return None


def format_p(p_value: float) -> str:
    """A p-value for a sentence, such as "p = 0.042"."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def format_r2(r2: float) -> str:
    """An R² for a sentence, in percent."""
    return f"{percent(r2)}%"


def percent(fraction: float) -> str:
    """An R² or an information in percent, without the sign %."""
    return f"{100 * fraction:z.3f}" if abs(fraction) < 100 else f"{100 * fraction:.2e}"


def p_cell(p_value: float | None) -> str:
    """A p-value for a table, such as "0.042" or "<0.001"."""
    return "" if p_value is None else format_p(p_value).replace(" ", "").lstrip("p=")


def without_backticks(text: str) -> str:
    """A message for a page. On a terminal, backticks set off its commands and keys."""
    return _IN_BACKTICKS.sub(r"\1", text)


def shorten_name(name: str, most: int = 18) -> str:
    """A name that fits a narrow column."""
    return name if len(name) <= most else name[: most - 3] + "..."
