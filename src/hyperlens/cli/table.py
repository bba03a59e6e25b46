"""What `hyperlens table` writes."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import hyperlens
from hyperlens.cli.output import emit
from hyperlens.common.errors import log
from hyperlens.common.table_filters import part_of
from hyperlens.store.files import save_file
from hyperlens.store.saved import read_finished_table


def write_table(
    folder: Path,
    name: str,
    options: Mapping[str, Any],
    columns: str | None,
    conditions: list[str],
    format_: str | None,
    output: Path | None,
) -> None:
    """Write a table in this format. `options` are those of `Results.table` that compute it."""
    where = ",".join(conditions) if conditions else None
    if format_ == "paper":
        latex = hyperlens.load(folder).paper_table(name, columns=columns, where=where, **options)
        if output is None:
            sys.stdout.buffer.write(latex.encode())
        else:
            save_file(output, latex.encode())
            log.info("Wrote %s.", output)
        return
    # Importing what makes tables takes longer than reading a finished one.
    is_plain = all(value is None for value in options.values())
    found = read_finished_table(folder, name) if is_plain else None
    if found is None:
        from hyperlens.results import TABLES

        results, metric = hyperlens.load(folder), options["metric"]
        found = (
            results.table(name, **options),
            TABLES[name].shown_columns(metric),
            results.details.caption(name, options["rule"], metric),
        )
    rows, shown, caption = found
    emit(part_of(rows, columns, where), format_, output, aligned=True, columns=shown)
    if caption:
        log.info("%s", caption)
