"""A row of the doctor's table."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """What one check found in one place. A failure's `detail` ends with the way out."""

    place: str
    check: str
    result: Literal["ok", "note", "FAILED"]
    detail: str
