"""How hyperlens tells users what is wrong."""

import difflib
import logging
from collections.abc import Iterable

log = logging.getLogger("hyperlens")


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the value and the way out."""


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
