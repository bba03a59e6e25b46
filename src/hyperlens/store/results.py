"""Everything after fitting is a query on the study folder."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from hyperlens.errors import InputError, counted, listed, log, suggest
from hyperlens.spec.document import Document
from hyperlens.spec.messages import check_section
from hyperlens.spec.schema import Portfolios
from hyperlens.store.folder import StudyFolder
from hyperlens.store.queries import Where, check_validation, forecast_rows, sub_grid
from hyperlens.store.stored import Stored
from hyperlens.store.tables import TABLES, grids
from hyperlens.store.tables.portfolios import portfolios, settings_of


@dataclass(frozen=True)
class Validated:
    """What a researcher who searched only this grid would have reported."""

    metrics: Mapping[str, Any]  # status, r2_oos, r2_pooled, dm, cssed, rank_ic, sharpe
    selected: pl.DataFrame  # As the table `selected`.
    cssed: pl.DataFrame  # month, cssed


class Results:
    """A study folder, read. Get one from `hyperlens.run` or `hyperlens.load`.

    Tables are polars frames; `.to_pandas()` converts them.
    """

    def __init__(self, study: Stored) -> None:
        self._study = study

    @property
    def name(self) -> str:
        return self._study.manifest.name

    @property
    def path(self) -> Path:
        return self._study.folder.path

    def __repr__(self) -> str:
        return f"<Results of {self.name!r} in {self.path}: {listed(self._study.models)}>"

    def table(self, name: str) -> pl.DataFrame:
        """Such as configs, validated, snooping or verdict. docs/results.md lists them all."""
        if name not in TABLES:
            raise InputError(f"there is no table {name!r}. {suggest(name, TABLES)}")
        return TABLES[name](self._study).clone()

    def validate(self, model: str, validation: int, *, where: Where | None = None) -> Validated:
        """Validate a model on part of its grid, with no fitting.

        `where` gives a value, a list of values or a test for each hyperparameter to restrict:
        `{"depth": lambda depth: depth <= 2, "trees": [100, 500]}`.
        """
        found = self._study.model(model)
        check_validation(found.record, validation)
        selection = found.select(validation, sub_grid(found.record, where) if where else None)
        cssed = pl.Series(selection.path.gain[0].cumsum(), nan_to_null=True)
        return Validated(
            grids.scores_of(selection.path),
            grids.selection_table([(found, validation, selection)]),
            pl.DataFrame({"month": found.calendar.months, "cssed": cssed}),
        )

    def forecasts(
        self, model: str, *, config: str | Where | None = None, validation: int | None = None
    ) -> pl.DataFrame:
        """Columns id, month, return and forecast, for every test row.

        With `config` (an id, or values that single one out) they are that configuration's.
        With `validation` alone they are those of each refit's winner.
        """
        rows = forecast_rows(self._study.model(model), config, validation)
        values = self._study.forecasts(rows[None])[0]
        forecast = pl.Series("forecast", values, nan_to_null=True)
        return self._study.rows.select("id", "month", "return", forecast)

    def portfolios(
        self, *, quantiles: int | None = None, cost_bps: float | None = None
    ) -> pl.DataFrame:
        """The table `portfolios`, with another number of quantiles or another trading cost."""
        asked = {
            k: v for k, v in {"quantiles": quantiles, "cost_bps": cost_bps}.items() if v is not None
        }
        settings = Document(settings_of(self._study).model_dump() | asked, "portfolios")
        return portfolios(self._study, check_section(Portfolios, settings)).clone()

    def oracle(self) -> dict[str, float] | None:
        """The metrics of the true expected return, which only a simulated panel knows."""
        return self._study.oracle and dict(self._study.oracle)


def load(folder: str | os.PathLike[str]) -> Results:
    """Open a study folder, also while it is being written."""
    study = Stored(StudyFolder(Path(folder)))
    stored, wanted = study.progress
    if stored < wanted:
        log.warning(
            "%s is not finished (%s to go): some rows are `pending`. `hyperlens run` resumes it.",
            folder,
            counted(wanted - stored, "result"),
        )
    return Results(study)
