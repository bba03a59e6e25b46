"""Fitted models are not stored, so an analysis fits validation's choice again, from its seed."""

from dataclasses import dataclass

from hyperlens.fitting.walk import Walk, sample_for
from hyperlens.models.protocol import Family, Sample, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config


@dataclass(frozen=True)
class Winner:
    family: Family
    config: Config
    seed: int
    splits: tuple[Split, ...]  # That share a fit, in the order of time.

    def refit(self, matrix: Matrix, workspace: Workspace) -> tuple[Walk, Sample]:
        sample = sample_for(self.family, self.splits[0], matrix, self.seed)
        return Walk(self.family.fit([self.config], sample, workspace, None), sample, matrix), sample
