"""Publication lags for raw data: a value dated m first predicts the return of month m + lag."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array
from hyperlens.common.errors import log
from hyperlens.common.text import counted, listed, suggest
from hyperlens.panel.layouts.gkx import PAPER_LAGS
from hyperlens.panel.layouts.records import Records
from hyperlens.panel.layouts.reports import MONTHS_VALID, USUAL_LAGS, report_columns, report_step
from hyperlens.panel.layouts.roles import KEEP_PREFIX
from hyperlens.panel.notices import warn
from hyperlens.panel.prepare.align import months_ahead
from hyperlens.panel.read.source import same_name
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data

_KEY = pl.col("id").rank("dense").cast(pl.Int64) * (1 << 20) + pl.col("month")


def apply_lags(
    records: Records,
    returns_file: Records | None,
    data: Data,
    document: Document,
    *,
    coming: bool = False,
) -> Records:
    """Replace each lagged column by the latest value that was public in time.

    That holds for it as a feature, and as the size, volume or price that weights and screens read.
    A file of quarterly or annual reports gets a row for each month with a return that they predict,
    and with `coming` for the month after the last.
    """
    ahead, lags = months_ahead(records.timing), _resolve_lags(records, data.lags, document)
    step = report_step(records.rows) if returns_file else 1
    if step == 1 and data.publication_lag is None:
        _warn_of_reports(records, lags)
    else:
        # A feature's lag also holds for the size of that name, in any spelling.
        measures = records.measure_columns.values()
        unlisted = (c for c in measures if not any(same_name(c, n) for n in records.features))
        others = [
            c
            for c in (*records.features, *unlisted)
            if not any(same_name(c, name) for name in lags)
        ]
        if others and data.publication_lag is None and ahead:
            warn(
                "publication_lag",
                f"{records.name} has a row every {step} months, and its values are used from the "
                "month after their date. If they were published later, that looks ahead: set "
                f"data.publication_lag, such as {USUAL_LAGS[step]}.",
            )
        if step > 1 and ahead and (records.rows["month"] % step == 0).all():
            warn(
                "publication_lag",
                f"{records.name} is dated by the first month of each period. If a row describes "
                f"the months that follow, its lag must be {step - 1} months longer than usual.",
            )
        lags |= dict.fromkeys(others, data.publication_lag or ahead)
    if not lags:
        return records
    if returns_file and step > 1:
        records = _with_months_between(
            records,
            _with_next_month(returns_file) if coming else returns_file,
            step,
            range(min(lags.values()) - ahead, max(lags.values()) - ahead + MONTHS_VALID),
        )
    rows = records.rows.sort(_KEY)
    record_numbers, keys = rows["record"].to_numpy(), rows.select(_KEY).to_series().to_numpy()
    for name, lag in lags.items():
        valid = MONTHS_VALID if max(lag, step) > 1 else 1
        if name in records.features:
            lagged_values = np.full_like(records.features[name], np.nan)
            lagged_values[record_numbers] = _latest_public_values(
                records.features[name][record_numbers], keys, lag - ahead, valid
            )
            records.features[name] = lagged_values
        for role in (
            role for role, column in records.measure_columns.items() if same_name(column, name)
        ):
            values = _latest_public_values(rows[role].to_numpy(), keys, lag - ahead, valid)
            rows = rows.with_columns(pl.Series(role, values, nan_to_null=True))
    if data.publication_lag:
        rows = _with_public_labels(rows, keys, data.publication_lag - ahead)
    if data.lags or data.publication_lag:
        log.info("Publication lags are applied to %s.", counted(len(lags), "column"))
    if "is_public" not in rows:
        return replace(records, rows=rows)
    early = {"no report of the firm is public yet": len(rows) - int(rows["is_public"].sum())}
    return replace(
        records, rows=rows.filter("is_public").drop("is_public"), dropped=records.dropped | early
    )


def _with_public_labels(rows: pl.DataFrame, keys: Array, delay: int) -> pl.DataFrame:
    """The industry and what screens read, from each firm's latest row that was public."""
    positions = _latest_public_values(np.arange(len(rows), dtype=float), keys, delay, MONTHS_VALID)
    source_rows = pl.Series(positions, nan_to_null=True).cast(pl.Int64)
    labels = (role for role in rows.columns if role == "industry" or role.startswith(KEEP_PREFIX))
    return rows.with_columns(rows[role].gather(source_rows) for role in labels)


def _warn_of_reports(records: Records, lags: Mapping[str, int]) -> None:
    if sparse := {
        name: step
        for name, step in report_columns(records.rows, records.features).items()
        if name not in lags
    }:
        name, step = next(iter(sparse.items()))
        warn(
            "publication_lag",
            f"Filled in only every few months, and missing in between: {listed(sparse)}. With a "
            f"lag, a value stands until the next: `lags: {{{name}: {USUAL_LAGS[step]}}}`.",
        )


def _with_next_month(returns_file: Records) -> Records:
    """Its firm-months, and one more for each firm that has a return in the last of them."""
    month, rows = pl.col("month"), returns_file.rows
    last = rows.drop_nulls("return").filter(month == month.max())
    both = pl.concat([rows["id", "month"], last.select("id", month + 1)])
    return replace(returns_file, rows=both.unique())


def _with_months_between(
    records: Records, returns_file: Records, step: int, ages: range
) -> Records:
    """Add empty rows for the months in which a report is of one of these ages, and has a return.

    Labels, such as the industry, are those of the latest report.
    """
    shift = int(returns_file.timing == "lead") - months_ahead(records.timing)
    reports = records.rows.with_columns(reported="month").sort("month")
    wanted = returns_file.rows.select("id", pl.col("month") + shift)
    added = wanted.join(reports, on=["id", "month"], how="anti").sort("month", "id")
    added = added.join_asof(reports, on="month", by="id", check_sortedness=False)
    added = added.filter(pl.col("month") - pl.col("reported") < ages.stop)
    first_record = int(records.rows.select(pl.max("record")).item()) + 1
    added = added.drop("record").with_row_index("record", first_record)
    added = added.with_columns(
        pl.lit(None, pl.Float64).alias(role) for role in records.measure_columns
    )
    rows = pl.concat([reports, added.select(reports.columns)]).drop("reported")
    rows = rows.with_columns(is_public=pl.col("month") - pl.min("month").over("id") >= ages.start)
    features = {
        name: np.r_[values[:first_record], np.full(len(added), np.nan, values.dtype)]
        for name, values in records.features.items()
    }
    log.info(
        f"{records.name} has a row every {step} months. Each stands until the next, for at most "
        f"{MONTHS_VALID} months, which adds {counted(len(added), 'row')}."
    )
    return replace(records, rows=rows, features=features, rows_added=len(added))


def _latest_public_values(values: Array, keys: Array, delay: int, months_valid: int) -> Array:
    known_rows, cutoffs = np.flatnonzero(~np.isnan(values)), keys - delay
    if not len(known_rows):
        return values
    source_rows = known_rows[np.searchsorted(keys[known_rows], cutoffs, side="right") - 1]
    age = cutoffs - keys[source_rows]
    return np.where((age >= 0) & (age < months_valid), values[source_rows], np.nan)


def _resolve_lags(
    records: Records, lag_settings: Mapping[str, Any], document: Document
) -> dict[str, int]:
    features, lags = records.features, {k: lag for k, lag in lag_settings.items() if k != "preset"}
    for name in lags:
        if name not in features and name not in records.measure_columns.values():
            options = [*features, *records.measure_columns.values()]
            raise document.error(
                ("data", "lags", name), f"there is no column {name!r}. {suggest(name, options)}"
            )
    if "preset" in lag_settings:
        for name in features:
            if name not in lags and name.lower() not in PAPER_LAGS:
                raise document.error(
                    ("data", "lags"),
                    f"the paper gives no lag for {name!r}. Write "
                    f"{{preset: paper, {name}: MONTHS}}.",
                )
            lags.setdefault(name, PAPER_LAGS.get(name.lower()))
    return lags
