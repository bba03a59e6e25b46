"""Values and lists in words, for messages, tables and captions."""

import difflib
from collections.abc import Iterable


def suggest(word: object, options: Iterable[object]) -> str:
    """The way out of a misspelling: the closest option, or else all of them."""
    names = [str(option) for option in options]
    by_lower = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if close:
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Choose from: {listed(names, 25)}." if names else "There is nothing to choose from."


def listed(items: Iterable[object], most: int = 8) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


MOST_VALUES_NAMED = 3  # So many values are named one by one.


def format_value(value: object, digits: int = 12) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def shorten_value(value: str) -> str:
    return f"{float(value):.3g}" if value.startswith("0.") else value


def as_range(found: list[str], levels: list[str]) -> str | None:
    """For more than a few numbers that follow each other among the levels."""
    first = levels.index(found[0])
    if (
        len(found) > MOST_VALUES_NAMED
        and found == levels[first : first + len(found)]
        and found[0][0].isdigit()
    ):
        return f"{shorten_value(found[0])} to {shorten_value(found[-1])}"
    return None
