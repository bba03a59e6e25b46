"""Choose among the sheets of a workbook, or the tables of a database."""

from collections.abc import Callable, Iterable, Sequence

from hyperlens.common.errors import InputError, log
from hyperlens.common.text import listed, suggest
from hyperlens.panel.read.header import is_value
from hyperlens.spec.schema import File, FirmFile, ForecastFile

ROWS_LOOKED_AT = 50
Rows = Iterable[Sequence[object]]


def choose_part(
    name: str, heights: dict[str, int], options: File, key: str, first_rows: Callable[[str], Rows]
) -> str:
    """The sheet or table that the study's `key` names.

    By default it is the longest that can hold such data. A list of companies cannot, and a
    single series is no panel.
    """
    if not heights:
        raise InputError(f"{name}: it holds no {key}. Name another file.")
    if (wanted := getattr(options, key)) is not None:
        if wanted not in heights:
            raise InputError(f"{name}: there is no {key} {wanted!r}. {suggest(wanted, heights)}")
        return str(wanted)
    longest_first = sorted(heights, key=lambda part: -heights[part])
    filled = [part for part in longest_first if heights[part]]
    if len(filled) < 2:
        return longest_first[0]
    is_panel = isinstance(options, FirmFile | ForecastFile)
    least_width = 3 if is_panel else 2
    chosen = next((p for p in filled if _holds_data(first_rows(p), least_width)), filled[0])
    # Beside a file's monthly series, its quarterly and annual ones are no choice.
    is_rival = [2 * heights[part] > heights[chosen] for part in filled if part != chosen]
    if not is_panel and not any(is_rival):
        return chosen
    log.info(
        "%s: reading the %s %r. The key `%s` names another: %s.",
        *(
            name,
            key,
            chosen,
            key,
            listed(part for part in heights if part in filled and part != chosen),
        ),
    )
    return chosen


def _holds_data(rows: Rows, least_width: int) -> bool:
    """Whether some rows have a date or a number twice, among at least so many columns."""
    texts = [["" if cell is None else str(cell).strip() for cell in row] for row in rows]
    used = {place for row in texts for place, text in enumerate(row) if text}
    with_values = sum(sum(map(is_value, filter(None, row))) >= 2 for row in texts)
    return len(used) >= least_width and with_values >= 2
