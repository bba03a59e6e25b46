"""Standard errors and intervals of a network's forecasts."""

from collections.abc import Iterator

import polars as pl

from hyperlens.analyses.intervals import tables, tasks
from hyperlens.analyses.intervals.outputs import ERRORS
from hyperlens.analyses.protocol import Analysis
from hyperlens.analyses.requests import Request, picks_of
from hyperlens.common.errors import log
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import Pick

_NOISY_RATE = 0.01  # At which simulated 95% intervals covered under 80%.


def _requests(study: StoredStudy) -> list[Request[Pick]]:
    return [r for pick in picks_of(study, "intervals") for r in ERRORS.requests(study, pick)]


def _warn_of_noisy_training(study: StoredStudy) -> None:
    noisy = {
        pick.name
        for pick in picks_of(study, "intervals")
        if any(config["learning_rate"] >= _NOISY_RATE for config in pick.chosen)
    }
    for name in sorted(noisy):
        log.warning(
            "Model %r chose a learning rate of %g or more. Training noise may then exceed the "
            "standard errors, and its intervals be too narrow. Keep to rates near 0.001 for them.",
            *(name, _NOISY_RATE),
        )


def _means(table: pl.DataFrame, *columns: str) -> tuple[float, ...] | None:
    known = table.select(columns).drop_nulls()
    return known.mean().row(0) if len(known) else None


def _findings(study: StoredStudy, pick: Pick) -> Iterator[str]:
    monthly = tables.intervals(study).filter(**pick.labels)
    if errors := _means(monthly, "se", "firm_se"):
        spreads = _means(monthly, "grid_spread", "firm_grid_spread")
        grid = (
            f"; the grid spreads them by {spreads[0]:.2%} and {spreads[1]:.2%}" if spreads else ""
        )
        yield (
            f"Its monthly forecast has a standard error of {errors[0]:.2%} for the market and "
            f"{errors[1]:.2%} for the average firm{grid}."
        )


INTERVALS = Analysis(
    section="intervals",
    requests=_requests,
    tasks=tasks.plan_tasks,
    estimate=tasks.estimate,
    tables=(tables.intervals,),
    warn=_warn_of_noisy_training,
    findings=_findings,
)
