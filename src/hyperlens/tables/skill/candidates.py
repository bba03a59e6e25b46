"""The forecasts of today's study file that one could report: configurations, picks and remedies."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.text import format_value
from hyperlens.spec.design import NO_DESIGN, Design, describe_design
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.forecasts.paths import ScoredPaths, config_paths
from hyperlens.tables.forecasts.picks import ok_picks
from hyperlens.tables.forecasts.scored_remedies import scored_remedies

VALIDATED = "validated"  # In place of a configuration's id, for a pick.
SERIES = ("gain", "selection", "rank_ic", "spread", "information")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A forecast that one could report: a configuration, a pick among several, or a remedy."""

    model: str | None  # None if the folder no longer says whose it was.
    family: str | None
    config: str | None
    key: str  # The same for the same forecast in every run.
    description: str
    validation_months: int | None
    monthly: FloatArray  # (SERIES, test months). 0 where it is constant, or was not scored.
    earlier: bool = False  # It is not in today's study file.
    # Whether a test may rest on it. One made from other data, which may have had a leak, or scored
    # on only some of the months, only raises the bar for the rest.
    eligible: bool = True
    design: Design = NO_DESIGN  # Of one that is not `earlier`. Its description names it too.

    def series(self, name: str) -> FloatArray:
        """One of `SERIES`."""
        return np.asarray(self.monthly[SERIES.index(name)])

    @property
    def label(self) -> str:
        """Its description, which also says if it is of an earlier run."""
        return self.description + (", of an earlier run" if self.earlier else "")


def stack_series(candidates: list[Candidate], name: str, months: int) -> FloatArray:
    """One of `SERIES` for these candidates, shaped (candidates, months)."""
    return np.reshape([c.series(name) for c in candidates], (len(candidates), months))


def monthly_series(paths: ScoredPaths) -> FloatArray:
    """The `SERIES` of each path, shaped (paths, series, months). 0 stands for what is unknown."""
    monthly: FloatArray = np.stack([getattr(paths, name) for name in SERIES], axis=1)
    return np.nan_to_num(monthly)


@cached
def present_candidates(study: ScoredStudy) -> list[Candidate]:
    """The usable configurations and picks of today's study file, model by model."""
    return [c for model in study.models.values() for c in _of_model(study, model)]


def _of_model(study: ScoredStudy, model: StoredModel) -> Iterator[Candidate]:
    record, varied = model.record, model.record.varied
    lengths = len({setting.validation_months for setting in config_paths(study, model)})
    for (design, months), paths in config_paths(study, model).items():
        of_design, monthly = describe_design(design.labels, record.designs), monthly_series(paths)
        for index in np.flatnonzero(paths.status == OK).tolist():
            config = record.configs[index]
            values = [f"{name} {format_value(config.values[name], 3)}" for name in varied]
            if lengths > 1:
                values.append(f"{'stopped' if record.stops_early else 'picks'} on {months} months")
            values += of_design
            description = record.name + (f" ({', '.join(values)})" if values else "")
            labels = record.name, record.family, config.id, config.key, description
            yield Candidate(*labels, months, monthly[index], design=design)
    if record.has_choice:
        for pick in (pick for pick in ok_picks(study) if pick.model is model):
            description = f"{record.name} ({pick.description})"
            labels = (
                record.name,
                record.family,
                VALIDATED,
                f"{VALIDATED} {record.family}",
                description,
            )
            yield Candidate(
                *labels, pick.validation_months, monthly_series(pick.path)[0], design=pick.design
            )


@cached
def _remedy_candidates(study: ScoredStudy) -> list[Candidate]:
    """Today's usable remedies. One that gives the same as another forecast counts only as that."""
    seen, found = {(c.model, c.monthly[0].tobytes()) for c in present_candidates(study)}, []
    for scored in scored_remedies(study):
        pick, remedy, monthly = scored.pick, scored.remedy, monthly_series(scored.path)[0]
        if scored.path.status[0] == OK and (pick.name, monthly[0].tobytes()) not in seen:
            seen.add((pick.name, monthly[0].tobytes()))
            family = pick.model.record.family
            description = f"{pick.name} ({remedy.description}, {pick.description})"
            labels = pick.name, family, remedy.name, f"{remedy.name} {family}", description
            found.append(Candidate(*labels, pick.validation_months, monthly, design=pick.design))
    return found


def todays_candidates(study: ScoredStudy) -> list[Candidate]:
    """The usable configurations, picks and remedies of today's study file."""
    return present_candidates(study) + _remedy_candidates(study)
