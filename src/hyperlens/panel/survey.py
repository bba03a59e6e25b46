"""What `hyperlens init` finds in a data file: it guesses the keys, and then reads with them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.panel.layouts.date_column import join_date
from hyperlens.panel.layouts.finder import ColumnFinder
from hyperlens.panel.layouts.guess import Guess, guess
from hyperlens.panel.layouts.records import Records, read_records
from hyperlens.panel.layouts.units import UnitError, level_like
from hyperlens.panel.layouts.wide import OneSecurityError, one_security_error
from hyperlens.panel.notices import repeated_notices
from hyperlens.panel.read.formats import open_file
from hyperlens.panel.read.source import Source
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.document import Document
from hyperlens.spec.fields import Section
from hyperlens.spec.messages import check_section
from hyperlens.spec.roles import COLUMN_ROLES
from hyperlens.spec.schema import Data

_LARGE_PRESETS = ("gkx", "jkp", "openap")  # Their features are known, and slow to read.


class _Keys(Section):
    data: Data


@dataclass(frozen=True)
class Survey:
    """A data file with the keys that read it, and what they give."""

    source: Source
    guess: Guess
    months: list[int]
    records: Records | None = None  # None if the keys or the file need mending first.
    levels: tuple[str, ...] = ()  # Ids that hold an index and no returns.


def survey(path: Path, given: Mapping[str, Any], *, wants_returns: bool = True) -> Survey:
    """Guess the keys that are not `given`, and read the file with them."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file. Name your data file.")
    options, document = _settings(given)
    source = open_file(path, options)
    for key in (key for key in COLUMN_ROLES if key in given):
        for name in given[key] if isinstance(given[key], list) else [given[key]]:
            ColumnFinder(source, document, ("data",)).column(name, key)
    guessed = guess(source, given, wants_returns=wants_returns)
    try:
        guessed, records = _read(source, guessed, may_change_unit="return_unit" not in given)
    except OneSecurityError:
        raise
    except InputError as error:
        with repeated_notices(0):
            months = _months(source, guessed, options)
        log.warning("Mend this before you run:\n%s", error)
        return Survey(source, guessed, months)
    rows = records.rows.sort("month")
    if guessed.returns is not None and rows["id"].n_unique() == 1:
        raise one_security_error(source, source.columns)
    levels = level_like(rows).filter("is_level")["id"] if "return" in rows else ()
    return Survey(source, guessed, rows["month"].unique().sort().to_list(), records, tuple(levels))


def _settings(keys: Mapping[str, Any]) -> tuple[Data, Document]:
    document = Document({"data": dict(keys)}, "init")
    return check_section(_Keys, document).data, document


def _read(source: Source, guessed: Guess, *, may_change_unit: bool) -> tuple[Guess, Records]:
    keys = guessed.keys | {"exclude": list(guessed.left_out), "timing": guessed.timing}
    if guessed.returns is None:
        keys["returns"] = {}  # They are in another file.
    data, document = _settings(
        keys | ({"features": []} if keys.get("preset") in _LARGE_PRESETS else {})
    )
    try:
        return guessed, read_records(ColumnFinder(source, document, ("data",)), data, data)
    except UnitError:  # The first rows may mislead.
        if not may_change_unit:
            raise
    other_unit = {"return_unit": "decimal" if data.return_unit == "percent" else "percent"}
    return _read(source, replace(guessed, keys=guessed.keys | other_unit), may_change_unit=False)


def _months(source: Source, guessed: Guess, options: Data) -> list[int]:
    source, date = join_date(source, guessed.date)
    dates = TypedReader(source, options, date).read([])[date].to_frame("date")
    return dates.select(month_of(pl.col("date")).unique().sort()).to_series().to_list()
