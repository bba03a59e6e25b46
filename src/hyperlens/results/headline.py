"""The hurdles and the haircuts as text, a row for each model, for every first screen."""

from collections.abc import Callable, Sequence

import polars as pl

from hyperlens.common.text import p_cell
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.haircuts import STEPS
from hyperlens.tables.skill.hurdles import HURDLES

HURDLES_CAPTION = (
    "Whether each is passed, and its p-value. Information is about the model's whole grid, and the "
    "other hurdles about its pick. A dash cannot be judged."
)
HAIRCUTS_CAPTION = (
    "The long-short Sharpe ratio. The first two steps are of the best forecast in hindsight, and "
    "the rest of the pick. Each step adds to the one before."
)


def passed_in_words(passed: bool | None) -> str:
    """A hurdle's outcome: yes, no, or a dash if it cannot be judged."""
    return {True: "yes", False: "no", None: "-"}[passed]


def hurdle_cells(hurdles: pl.DataFrame) -> pl.DataFrame:
    """The table `hurdles` with a column for each hurdle, in cells such as: yes 0.016."""

    def cell(row: Row) -> str:
        return f"{passed_in_words(row['passed'])} {p_cell(row['p'])}".strip()

    return _widened(hurdles, HURDLES, cell)


def haircut_cells(haircuts: pl.DataFrame) -> pl.DataFrame:
    """The table `haircuts` with a column for each step."""
    return _widened(
        haircuts, STEPS, lambda row: "" if row["sharpe"] is None else f"{row['sharpe']:z.2f}"
    )


def _widened(table: pl.DataFrame, names: Sequence[str], cell: Callable[[Row], str]) -> pl.DataFrame:
    rows = [
        (own["model"][0], *map(cell, own.iter_rows(named=True)))
        for own in table.iter_slices(len(names))
    ]
    return pl.DataFrame(rows, dict.fromkeys(("model", *names), pl.String), orient="row")
