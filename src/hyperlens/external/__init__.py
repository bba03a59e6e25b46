"""The family `external`: forecasts made elsewhere, read, checked and laid on the panel's rows."""

from dataclasses import replace

import numpy as np

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted
from hyperlens.external.checks import Checks
from hyperlens.external.gaps import settle_gaps, without_rows
from hyperlens.external.join import Joined, RowIndex, join
from hyperlens.external.read import read_forecasts
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.notices import collect_notices, warn
from hyperlens.panel.panel import Panel
from hyperlens.spec.schema import ForecastFile
from hyperlens.spec.study import Study


def with_external(study: Study, panel: Panel) -> Panel:
    """The panel with the forecasts of the study's external models, and what was said of them."""
    schedule, covered = study.schedule, panel.matrix.months
    stop = covered.stop if schedule.test_end is None else min(schedule.test_end + 1, covered.stop)
    test = range(schedule.test_start, stop)
    files = {spec.name: spec.file for spec in study.models if spec.file is not None}
    # The schedule will say what is wrong with test months that the panel lacks.
    if not files or not test or test.start <= covered.start or not panel.matrix.count(test):
        return panel
    months = range(max(test.start - max(schedule.validation, default=0), covered.start), stop)
    index, external, dropped = RowIndex(panel), {}, np.zeros(len(panel.rows), bool)
    with collect_notices() as notices:
        for name, file in files.items():
            place = "models", name
            joined = _read_and_join(study, name, file, panel, index, months)
            checks = Checks(joined, file, panel.matrix, index, study.document, place)
            checks.check_own_returns()
            dropped |= settle_gaps(checks, panel, test)
            if file.check_unit is not False and file.unit != "score":
                checks.check_unit()
            checks.check_foresight()
            _describe(joined, panel.matrix, range(months.start, test.start), schedule.validation)
            external[name] = joined.forecasts
    said = {
        "notices": panel.record.notices + notices.said,
        "warnings": panel.record.warnings + notices.warnings,
    }
    panel = replace(panel, record=panel.record.model_copy(update=said), external=external)
    return without_rows(panel, dropped) if dropped.any() else panel


def _read_and_join(
    study: Study, name: str, file: ForecastFile, panel: Panel, index: RowIndex, months: range
) -> Joined:
    if file.unit == "score" and file.if_missing == "zero":
        raise study.document.error(
            ("models", name, "if_missing"),
            "zero may be a score's lowest value or its middle. Use mean, drop or refuse.",
        )
    table, ahead = (
        read_forecasts(file, study.document, ("models", name)),
        int(file.timing == "lead"),
    )
    if file.unit == "score":  # Its size is learnt from all the earlier months that the file has.
        first = max(table.span(ahead)[0], panel.matrix.months.start)
        months = range(min(first, months.start), months.stop)
    return join(table, panel, index, months, ahead)


def _describe(joined: Joined, matrix: Matrix, earlier: range, lengths: tuple[int, ...]) -> None:
    """Say what was read, and whether the first refit has months to validate on."""
    configs, unknown = len(joined.forecasts.configs), joined.rows_read - joined.matches[0]
    log.info(
        "%s: %s of %s, from %s to %s.%s",
        *(joined.name, counted(joined.rows_read, "forecast"), counted(configs, "configuration")),
        *map(format_month, joined.span),
        (
            f" {unknown:,} are for firm-months that the panel lacks, and are not used."
            if unknown
            else ""
        ),
    )
    skipped = matrix.count(range(joined.forecasts.months.start, earlier.start))
    values = joined.forecasts.values[:, skipped : skipped + matrix.count(earlier)]
    covered = ~np.isnan(values).any(axis=0)
    months = np.unique(matrix.month_of_row(earlier)[covered])
    if configs > 1 and len(months) < max(lengths, default=0):
        then = (
            "Validation uses those"
            if len(months)
            else "The first refit takes the first configuration"
        )
        warn(
            "external",
            f"{joined.name} has forecasts for {len(months)} of the {max(lengths)} months before "
            f"schedule.test_start. {then}. For all of them, add earlier forecasts or test later.",
        )
