"""Reasons not to trade on a prediction without a look: stale data, decay, a leak, a failure."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np
import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.months import format_month, parse_month
from hyperlens.panel.panel import Panel
from hyperlens.prediction.month import ComingMonth
from hyperlens.prediction.realised import Inputs
from hyperlens.results import StudyResults
from hyperlens.tables.live_tests import LiveTests

_NEARLY_ALL = 0.9  # Of the firms.
_MONTHS_COMPARED = 12


def raise_alarms(coming: ComingMonth, results: StudyResults, table: pl.DataFrame) -> list[str]:
    """Say how the track record is doing, and warn of each alarm. Return the alarms.

    Args:
        coming: The month that has just been predicted.
        results: The study, with that prediction in its track record.
        table: The prediction's forecasts.
    """
    models = table["model"].unique(maintain_order=True).to_list()
    alarms = list(_stale(coming.panel, coming.month, models))
    findings = LiveTests(results.table("track_record")).findings(format_month(coming.month))
    for model, text, is_alarm in findings:
        if model in models and is_alarm:
            alarms.append(f"DECAY ALARM: model {model!r}. {text}")
        elif model in models:
            log.info("Model %r: %s", model, text)
    for alarm in alarms:
        log.warning("%s", alarm)
    # These have had their warnings.
    if table["leak_alarm"].any():
        alarms.append("The study has a leak alarm.")
    if table.select("model", "validation_months").n_unique() < len(coming.jobs):
        alarms.append("Some model has no forecast.")
    return alarms


def _stale(panel: Panel, month: int, models: Sequence[str]) -> Iterator[str]:
    if month < parse_month(today := datetime.now(UTC).date()):
        yield (
            f"STALE DATA: these forecasts are for {format_month(month)}, and today is {today}. "
            "Add the newer months to the data."
        )
    fitted = [name for name in models if name not in panel.external]
    for model in (*fitted[:1], *(name for name in models if name in panel.external)):
        inputs = Inputs(panel, model)
        *before, now = (
            _unchanged(inputs, month - back) for back in range(_MONTHS_COMPARED, -1, -1)
        )
        # Yearly or quarterly figures are the same from month to month, and are not stale for that.
        usual = [share for share in before if share is not None]
        if now is not None and usual and now >= _NEARLY_ALL > max(usual):
            what = "features" if model in fitted else f"forecasts of model {model!r}"
            yield (
                f"STALE DATA: for {now:.0%} of the firms, the {what} for {format_month(month)} are "
                "those of the month before. Check that they were updated."
            )


def _unchanged(inputs: Inputs, month: int) -> float | None:
    """The share of a month's rows whose inputs the month before had too, if both are known."""
    known = inputs.panel.external.get(inputs.model, inputs.panel.matrix).months
    if month - 1 not in known or not len(now := inputs.of_rows(month)):
        return None
    return float(np.isin(now, inputs.of_rows(month - 1)).mean())
