"""Labels that are spelt in several ways: industries, countries, and ids in one file or two."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.pseudonyms import resolve_pseudonyms
from hyperlens.common.text import counted, listed, suggest
from hyperlens.panel.layouts.records import Records
from hyperlens.panel.notices import warn
from hyperlens.spec.document import Document

_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")


def _as_seen(label: str) -> str:
    """The label in one Unicode form and width, with single spaces."""
    if not label.isascii():
        label = _INVISIBLE.sub("", unicodedata.normalize("NFKC", label))
    return " ".join(label.split())


def _as_meant(label: str) -> str:
    """The same without letter case, spaces or a closing full stop."""
    return _as_seen(label).casefold().replace(" ", "").rstrip(".\u3002")


def _without_zeros(label: str) -> str:
    return re.sub(r"^0+(?=\d+$)", "", label)


def _loosely(label: str) -> str:
    return _without_zeros(_as_meant(label))


def _groups(labels: Iterable[str], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for label in labels:
        groups[key(label)].append(label)
    return groups


def _spellings(rows: pl.DataFrame, column: str, key: Callable[[str], str]) -> list[list[str]]:
    """Each set of labels with one key, the earliest first, so that later months rename nothing."""
    groups = _groups(rows[column].drop_nulls().unique(), key).values()
    twins = [label for group in groups if len(group) > 1 for label in group]
    if not twins:
        return []
    counts = rows.filter(pl.col(column).is_in(twins)).group_by(column, "month").len()
    ordered = counts.sort("month", "len", column, descending=[False, True, False])[column]
    return list(_groups(ordered.unique(maintain_order=True), key).values())


def _merged(rows: pl.DataFrame, column: str, groups: list[list[str]]) -> pl.DataFrame:
    names = {label: group[0] for group in groups for label in group[1:]}
    return rows.with_columns(pl.col(column).replace(names))


def _shown(groups: list[list[str]]) -> str:
    return listed((" = ".join(map(repr, group[:4])) for group in groups), 4)


def merge_industries(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with one spelling for each industry."""
    return _with_one_spelling(rows, "industry", "Industries")


def merge_countries(records: Records) -> Records:
    """The records with one spelling for each country."""
    if "country" not in records.rows:
        return records
    return replace(records, rows=_with_one_spelling(records.rows, "country", "Countries"))


def _with_one_spelling(rows: pl.DataFrame, column: str, plural: str) -> pl.DataFrame:
    if not (groups := _spellings(rows, column, _as_meant)):
        return rows
    log.warning("%s that differ only in spelling are merged: %s.", plural, _shown(groups))
    return _merged(rows, column, groups)


def settle_ids(records: Records) -> Records:
    """Merge ids that look the same and never share a month, and name others that are alike.

    Letter case, a full stop or a zero may well tell two securities apart.
    """
    rows = records.rows
    safe = [
        group
        for group in _spellings(rows, "id", _as_seen)
        if rows.filter(pl.col("id").is_in(group))["month"].is_unique().all()
    ]
    if safe:
        log.warning("%s: ids that look the same are merged: %s.", records.name, _shown(safe))
        rows = _merged(rows, "id", safe)
    if alike := _spellings(rows, "id", _loosely):
        warn(
            "similar_ids",
            f"{records.name}: ids that differ only in spelling are kept as separate firms: "
            f"{_shown(alike)}. If they are one, spell them alike.",
        )
    return replace(records, rows=rows)


def match_ids(main: Records, returns: Records) -> Records:
    """The file of returns, with the main file's spelling of each id that has just one match."""
    ours, theirs = (set(records.rows["id"].unique()) for records in (main, returns))
    names = respellings(ours, theirs, main.name, returns.name)
    return replace(returns, rows=returns.rows.with_columns(pl.col("id").replace(names)))


def respellings(ours: set[str], theirs: set[str], our_file: str, their_file: str) -> dict[str, str]:
    """Our spelling of each of their ids that is spelt otherwise and has just one match."""
    # One file in upper case and the other in lower is a convention, and no other security.
    case_matters = any(label.lower() != label.upper() for label in ours & theirs)

    zeros_matter = any(label.startswith("0") for label in ours & theirs)  # Both have kept them.

    def key(label: str) -> str:
        seen = _as_seen(label) if case_matters else _as_seen(label).casefold()
        return seen if zeros_matter else _without_zeros(seen)

    by_key = _groups(ours, key)
    names = {
        group[0]: by_key[shared][0]
        for shared, group in sorted(_groups(theirs, key).items())
        if len(group) == len(by_key.get(shared, ())) == 1 and group != by_key[shared]
    }
    if names:
        log.warning(
            "%s: joined although %s spelt differently in %s: %s.",
            *(
                their_file,
                counted(len(names), "id") + (" is" if len(names) == 1 else " are"),
                our_file,
            ),
            _shown(list(map(list, names.items()))),
        )
    loosely = _groups(sorted(theirs - set(names)), _loosely)
    unmatched = sorted(ours - theirs - set(names.values()))
    keys = ((label, _loosely(label)) for label in unmatched)
    if alike := [[label, *loosely[loose]] for label, loose in keys if loose in loosely]:
        warn(
            "similar_ids",
            f"Not joined to {their_file}, since they may be other firms: {_shown(alike)}. "
            "If they are the same, spell them alike.",
        )
    return names


def without_ids(
    main: Records, returns: Records | None, ids: Sequence[str], document: Document
) -> tuple[Records, Records | None]:
    """Both files without these firms, which then enter no derived feature either."""
    known = {
        label for records in (main, returns) if records for label in records.rows["id"].unique()
    }
    ids = resolve_pseudonyms(ids, known)
    for index, label in enumerate(ids):
        if label not in known:
            message = f"no firm has the id {label!r}. {suggest(label, sorted(known))}"
            raise document.error(("data", "exclude_ids", index), message)

    def without(records: Records) -> Records:
        rows = records.rows.filter(~pl.col("id").is_in(list(ids)))
        dropped = {"the id is in data.exclude_ids": len(records.rows) - len(rows)}
        return replace(records, rows=rows, dropped=records.dropped | dropped)

    return without(main), returns and without(returns)
