"""Fitted models are not stored, so an analysis fits validation's choice again, from its seed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from hyperlens.analyses.protocol import PlannedStudy
from hyperlens.fitting.folds import fit_folds
from hyperlens.fitting.sources.fitted import FittedSource
from hyperlens.fitting.walk import Walk, sample_for
from hyperlens.models.gpu import library_of
from hyperlens.models.protocol import Family, Sample, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config
from hyperlens.store.fits import DEVICE
from hyperlens.tables.forecasts.picks import Pick


@dataclass(frozen=True)
class Winner:
    """A configuration that validation chose, with all that is needed to fit it again."""

    family: Family
    config: Config
    seed: int
    columns: tuple[int, ...] | None
    splits: tuple[Split, ...]  # That share a fit, in the order of time.
    rows: int  # To train on, in the last of them.
    width: int
    # Set only if a GPU made the stored fit: another kind of device would draw differently.
    gpu_library: str | None = None

    @property
    def cost(self) -> float:
        """Rough seconds on one core to fit it."""
        return self.family.cost([self.config], self.rows, self.width)

    def refit(self, matrix: Matrix, workspace: Workspace) -> tuple[Walk, Sample]:
        """Fit it again. Gives the walk through its test months, and what it was fitted on."""
        if self.splits[0].folds:
            return fit_folds(
                self.family, [self.config], self.splits[0], matrix, self.seed, workspace
            )
        sample = sample_for(self.family, self.splits[0], matrix, self.seed)
        return Walk(self.family.fit([self.config], sample, workspace, None), sample, matrix), sample


def winner_of(planned: PlannedStudy, pick: Pick, refits: Sequence[int]) -> Winner:
    """What a pick chose for these refits, which share one fit."""
    (model,) = planned.models([pick.name])
    held_out = pick.validation_months if model.family.stops_early else 0
    designed = planned.plan.refits_under(pick.design)
    splits = tuple(designed[refit].split(held_out) for refit in refits)
    on_gpu = DEVICE in pick.model.scores.details(pick.path.rows[0][refits[0]])
    winner = _winner(planned, model, pick.chosen[refits[0]], splits)
    return replace(winner, gpu_library=library_of(model.family)) if on_gpu else winner


def typical_winners(planned: PlannedStudy, names: Sequence[str]) -> Iterator[Winner]:
    """For estimates: a middling configuration for each of these models' picks and refits."""
    for model in planned.models(names):
        record = model.record
        config = model.typical_config()
        for refit in (r for design in record.designs for r in planned.plan.refits_under(design)):
            yield from [_winner(planned, model, config, (refit.split(),))] * len(record.validations)


def _winner(
    planned: PlannedStudy, model: FittedSource, config: Config, splits: tuple[Split, ...]
) -> Winner:
    columns = model.columns[splits[0].feature_set]
    rows, width = planned.matrix.count(splits[-1].train), len(columns or planned.matrix.names)
    return Winner(model.family, config, planned.plan.seed, columns, splits, rows, width)
