"""The one forecast of each model that the scorecard, the hurdles and the haircuts are about."""

from dataclasses import dataclass
from typing import Any

from hyperlens.common.arrays import Float32Array
from hyperlens.spec.design import Design
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.paths import ScoredPaths, grid_paths
from hyperlens.tables.forecasts.picks import (
    Pick,
    flattened,
    ok_picks,
    sortable_forecasts,
    usual_length,
    usual_pick,
)


@dataclass(frozen=True, eq=False)
class ShownForecast:
    """A model's pick; or in a study without validation, its one configuration."""

    model: str
    family: str
    path: ScoredPaths
    pick: Pick | None
    design: Design

    @property
    def validation_months(self) -> int | None:
        """The length of the validation that picked it, if any did."""
        return None if self.pick is None else self.pick.validation_months

    @property
    def description(self) -> str:
        """Its name in a table, such as: forest (validated on 24 months)."""
        return self.model if self.pick is None else f"{self.model} ({self.pick.description})"

    @property
    def labels(self) -> dict[str, Any]:
        """The columns that name it in a table."""
        names = {"model": self.model, "validation_months": self.validation_months}
        return names | self.design.labels

    @property
    def subject(self) -> str:
        """Its name in a sentence, such as: the pick of forest."""
        is_chosen = self.pick is not None and self.pick.model.record.has_choice
        return f"the pick of {self.model}" if is_chosen else self.model


@cached
def shown_forecast(study: ScoredStudy, model: str) -> ShownForecast | None:
    """The forecast that stands for a model, if it has a usable one."""
    stored = study.models[model]
    if (pick := usual_pick(study, model)) is not None:
        return ShownForecast(model, stored.record.family, pick.path, pick, pick.design)
    fixed = grid_paths(study, stored, study.designs[0], None)
    if usual_length(study) is None and fixed is not None and fixed.status.tolist() == [OK]:
        return ShownForecast(model, stored.record.family, fixed, None, study.designs[0])
    return None


def shown_forecasts(study: ScoredStudy, model: str | None) -> list[ShownForecast]:
    """Those of one model or of all, but for the mean return: it tells no firms apart."""
    found = (shown_forecast(study, name) for name in study.models if model in (None, name))
    return [shown for shown in found if shown and shown.family != REFERENCE_FAMILY]


@cached
def delivered_forecasts(study: ScoredStudy) -> list[ShownForecast]:
    """Every usable pick; or in a study without validation, the forecasts that stand for models."""
    if usual_length(study) is None:
        return shown_forecasts(study, None)
    return [
        ShownForecast(pick.name, pick.model.record.family, pick.path, pick, pick.design)
        for pick in ok_picks(study)
    ]


@cached
def values_of(study: StoredStudy, shown: ShownForecast) -> Float32Array:
    """Its forecast for every test row, fit for sorting."""
    if shown.pick is not None:
        return sortable_forecasts(study, shown.pick)
    forecasts = study.forecasts(shown.path.rows)[0]
    return flattened(forecasts, shown.path.constant[0], study.calendar.starts)
