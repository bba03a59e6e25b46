"""From a study's `data` section to the prepared panel."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted, listed, suggest
from hyperlens.panel import cache
from hyperlens.panel.layouts.columns import is_named_like
from hyperlens.panel.layouts.countries import warn_of_countries
from hyperlens.panel.layouts.crsp import is_nyse
from hyperlens.panel.layouts.factors import read_factors
from hyperlens.panel.layouts.finder import ColumnFinder
from hyperlens.panel.layouts.records import Records, read_records
from hyperlens.panel.layouts.series import locate
from hyperlens.panel.notices import Notices, collect_notices
from hyperlens.panel.panel import EXTRAS, RETURN_EDGES, DataRecord, Panel, fingerprint
from hyperlens.panel.prepare.align import AlignedRows, DropCounter, align, file_returns
from hyperlens.panel.prepare.assemble import MatrixBuilder, derived_feature_names
from hyperlens.panel.prepare.coming import check_coming
from hyperlens.panel.prepare.industries import group_sic_codes
from hyperlens.panel.prepare.labels import (
    match_ids,
    merge_countries,
    merge_industries,
    settle_ids,
    without_ids,
)
from hyperlens.panel.prepare.lags import apply_lags
from hyperlens.panel.prepare.leaks import report_shifts
from hyperlens.panel.prepare.misreads import check_against_market, look_for_misreads
from hyperlens.panel.prepare.screens import apply_screens
from hyperlens.panel.read.folders import data_files
from hyperlens.panel.read.formats import open_file, open_frame
from hyperlens.panel.read.source import Source, frame_source, same_name
from hyperlens.panel.simulate import simulate
from hyperlens.spec.document import Document
from hyperlens.spec.roles import COST_PREFIX
from hyperlens.spec.schema import Data
from hyperlens.spec.study import Study


def build_panel(study: Study, frame: Any = None, *, coming: bool = False) -> Panel:
    """Prepare the study's data, or `frame` in its place.

    With `coming`, it ends with the first month whose returns are not known.
    """
    panel = _cached_or_prepared(study, frame, coming)
    needs_none = all(not spec.is_fitted or spec.family.name == "mean" for spec in study.models)
    if not panel.matrix.names and not needs_none:
        raise study.document.error(
            ("data", "features"),
            "there are no features. Add numeric columns, or derive some from past returns: "
            "derive: [mom1m, mom12m].",
        )
    return panel


def _cached_or_prepared(study: Study, frame: Any, coming: bool) -> Panel:
    data, entry = study.data, None
    files = {
        place: file for place, file in data.files().items() if frame is None or file is not data
    }
    paths = [locate(file, study.document, place) for place, file in files.items()]
    if frame is None and data.path is not None:
        read = [file for path in paths for file in data_files(path)]
        entry = cache.cache_entry(data, read, _cost_columns(study))
        entry = entry and entry.with_name(entry.name + ("-coming" if coming else ""))
    if entry is not None and (panel := cache.load_panel(entry)):
        for level, message in panel.record.notices:
            log.log(logging.getLevelNamesMapping()[level], "%s", message)
        return panel
    with collect_notices() as notices:
        panel = _prepare(study, frame, notices, coming)
    if entry is not None:
        cache.save_panel(entry, panel)
    return panel


def _prepare(study: Study, frame: Any, notices: Notices, coming: bool) -> Panel:
    data, document, drops = study.data, study.document, DropCounter()
    if data.simulate is not None and data.simulate.kind == "market":
        roles = ("industry", "size", "volume")
        data = data.model_copy(update={role: getattr(data, role) or role for role in roles})
    if data.simulate is not None and data.simulate.kind == "drifting":
        data = data.model_copy(update={"check_returns": False})  # They are not on a market's scale.
    finder = ColumnFinder(_open_main_source(study, frame), document, ("data",))
    main = settle_ids(read_records(finder, data, data, _cost_columns(study), coming=coming))
    main = merge_countries(main)
    if main.roles:  # A wide file has no such column.
        warn_of_countries(finder.source, data)
    returns_file = _read_returns_file(main, study)
    _require_cost_columns(study, finder.source, main, returns_file)
    _require_exchange(study, finder.source, main, returns_file)
    return_source = returns_file or main
    if data.exclude_ids:
        main, returns_file = without_ids(main, returns_file, data.exclude_ids, document)
    main = apply_lags(main, returns_file, data, document, coming=coming)
    aligned, industry = _align_and_screen(main, returns_file, data, document, drops, coming)
    if data.simulate is None:
        known = aligned.rows.drop_nans("return") if coming else aligned.rows
        look_for_misreads(known, main.features, data, document)
    derived_names = derived_feature_names(
        data,
        derive_by_default=main.layout.lacks_characteristics,
        has_industries=bool(industry),
        document=document,
    )
    builder = MatrixBuilder(aligned, main.features, derived_names, data, document)
    matrix, rows = builder.matrix(industry or ""), _panel_rows(aligned.rows, data)
    if data.simulate is None and not coming:
        _report_leaks(builder, main, aligned.rows, data)
    factors, digests = None, matrix.month_digests()
    if data.factors is not None:
        factors = read_factors(data, document)
        if data.simulate is None:
            check_against_market(aligned.rows, factors, data, document)
        factors = _with_month_names(factors)
    spans = aligned.rows.group_by("firm").agg(gap=pl.max("month") - pl.min("month") >= pl.len())
    record = DataRecord(
        fingerprint=fingerprint(rows, digests),
        rows=len(rows),
        firms=len(spans),
        first_month=format_month(matrix.months[0]),
        last_month=format_month(matrix.months[-1]),
        features=list(matrix.names),
        industry=industry,
        rows_read=main.rows_read,
        rows_added=main.rows_added,
        dropped=drops.dropped,
        firms_by_month=np.diff(matrix.starts).tolist(),
        firms_with_gaps=int(spans["gap"].sum()),
        missing=dict(zip(builder.characteristics, builder.missing.tolist(), strict=True)),
        missing_by_year=builder.missing_by_year(),
        return_counts=np.bincount(
            np.digitize(matrix.returns, RETURN_EDGES), minlength=len(RETURN_EDGES) + 1
        ).tolist(),
        notices=notices.said,
        warnings=notices.warnings,
        mended=notices.mended,
    )
    rows, returns = (
        rows.with_columns(inputs=builder.inputs),
        file_returns(return_source, data, document),
    )
    return Panel(matrix, rows, returns, factors, digests, record)


def _report_leaks(builder: MatrixBuilder, main: Records, rows: pl.DataFrame, data: Data) -> None:
    # Weights and screens can look ahead too, through a column that is no feature.
    measures = {column: rows[role].to_numpy() for role, column in main.measure_columns.items()}
    others = {c: v for c, v in measures.items() if not any(same_name(c, n) for n in main.features)}
    alarms = builder.leaks(others)
    for alarm in alarms.values():
        log.warning("%s", alarm)
    levels = {c: measures[c] for role, c in main.measure_columns.items() if role != "volume"} | {
        name: values[rows["record"].to_numpy()]
        for name, values in main.features.items()
        if is_named_like(name, "size", "price", "adjusted_price")
    }
    settled = [*alarms, *data.lags]
    if data.publication_lag is None:
        report_shifts(
            rows, {c: v for c, v in levels.items() if not any(same_name(c, n) for n in settled)}
        )


def _cost_columns(study: Study) -> list[str]:
    return sorted(set(study.portfolios.columns.values()))


def _require_cost_columns(
    study: Study, source: Source, main: Records, returns_file: Records | None
) -> None:
    """A file of returns lends its other columns only if its preset says when they were known."""
    files = [main, returns_file] if returns_file and returns_file.layout.timing else [main]
    for place, name in study.portfolios.columns.items():
        if not any(COST_PREFIX + name in file.rows for file in files):
            message = f"{source.name} has no column {name!r}. {suggest(name, source.columns)}"
            if source.find(name):
                message = f"{name!r} has another role in {source.name}. Name a column of costs."
            elif returns_file and COST_PREFIX + name in returns_file.rows:
                message = (
                    f"{name!r} is only in {returns_file.name}, which without a preset gives only "
                    f"returns. Add the column to {source.name}."
                )
            raise study.document.error(("portfolios", *place), message)


def _require_exchange(
    study: Study, source: Source, main: Records, returns_file: Records | None
) -> None:
    if (name := study.data.exchange) is None or "exchange" in main.roles:
        return
    if returns_file is None or "exchange" not in returns_file.roles:
        ColumnFinder(source, study.document, ("data",)).column(name, "exchange")
    elif returns_file.layout.timing is None:
        raise study.document.error(
            ("data", "exchange"),
            f"{name!r} is only in {returns_file.name}, which without a preset gives only returns. "
            f"Add the column to {source.name}.",
        )


def _read_returns_file(main: Records, study: Study) -> Records | None:
    data, document = study.data, study.document
    if data.returns is None:
        return None
    place = ("data", "returns")
    source = open_file(locate(data.returns, document, place), data.returns)
    finder = ColumnFinder(source, document, place)
    records = read_records(finder, data.returns, data, _cost_columns(study))
    return match_ids(main, settle_ids(records))


def _align_and_screen(
    main: Records,
    returns_file: Records | None,
    data: Data,
    document: Document,
    drops: DropCounter,
    coming: bool,
) -> tuple[AlignedRows, str | None]:
    """The rows that take part, and the name of their industry column."""
    for reason, count in main.dropped.items():
        drops.count(reason, count)
    has_better_codes = data.sic_groups and returns_file and "industry" in returns_file.rows
    if has_better_codes and main.layout.sic_digits == 2 and not data.industry:
        main = replace(main, rows=main.rows.drop("industry", strict=False))
    aligned = align(main, returns_file, data, document, drops, coming=coming)
    rows = aligned.rows
    if "country" in rows:
        rows = drops.keep(rows, pl.col("country").is_not_null(), "the country is unknown")
    rows = apply_screens(rows, main.features, data.screens, document, drops)
    reasons = "; ".join(f"{reason} ({count:,})" for reason, count in drops.dropped.items())
    if rows.is_empty():
        raise document.error(("data",), f"no row is left. Dropped: {reasons}. Is the data monthly?")
    if coming:
        check_coming(rows, aligned.rows["month"][-1], document)
    if reasons:
        why = reasons if len(drops.dropped) > 1 else next(iter(drops.dropped))
        log.warning("Dropped %s: %s.", counted(sum(drops.dropped.values()), "row"), why)
    if "country" in rows and rows["country"].n_unique() > 1:
        log.info(
            "Firms are ranked within each of %s. Their returns must all be in one currency.",
            listed(rows["country"].unique().sort(), 6),
        )
    if "industry" not in rows:
        if data.sic_groups:
            raise document.error(("data", "sic_groups"), "name the SIC codes as data.industry.")
        return AlignedRows(rows, aligned.history), None
    rows = merge_industries(rows)
    industry_source = main if returns_file is None or "industry" in main.rows else returns_file
    digits = data.sic_digits or (None if data.industry else industry_source.layout.sic_digits)
    if digits or data.sic_groups:
        rows = group_sic_codes(rows, digits or 4, data, document)
    return AlignedRows(rows, aligned.history), data.sic_groups or industry_source.industry_name


def _open_main_source(study: Study, frame: Any) -> Source:
    data, document = study.data, study.document
    if frame is not None:
        if data.simulate is not None:
            raise document.error(("data", "simulate"), "a frame was passed as well. Keep one.")
        return open_frame(frame)
    if data.simulate is not None:
        return frame_source(simulate(data.simulate, study.seed), "the simulated panel")
    if data.path is None:
        raise document.error(("data",), "there is no data. Set `path` or `simulate`.")
    return open_file(locate(data, document, ("data",)), data)


def _with_month_names(rows: pl.DataFrame) -> pl.DataFrame:
    months = rows["month"].unique()
    return rows.with_columns(rows["month"].replace_strict(months, list(map(format_month, months))))


def _panel_rows(rows: pl.DataFrame, data: Data) -> pl.DataFrame:
    """The columns of `Panel.rows`, with ids as integers if that changes none of them."""
    integer_ids = rows["id"].cast(pl.Int64, strict=False)
    ids = integer_ids if integer_ids.cast(pl.String).equals(rows["id"]) else rows["id"]
    places = [is_nyse(pl.col("exchange")).alias("nyse")] if "exchange" in rows else []
    if places and data.exchange is None and not rows.select(places[0].any()).item():
        places = []  # A preset's column, in a panel of another market.
    # With several, the larger half of each country gives the breakpoints, and not New York.
    if "country" in rows and rows["country"].n_unique() > 1:
        places = [pl.col("country")]
    extras = (extra for extra in EXTRAS if extra in rows)
    costs = (
        rows[c].cast(pl.Float64, strict=False) for c in rows.columns if c.startswith(COST_PREFIX)
    )
    return _with_month_names(rows.select(ids, "month", "return", *extras, *places, *costs))
