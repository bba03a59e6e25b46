"""Fit a group of configurations, and score the forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass

from hyperlens.fitting.folds import fit_folds
from hyperlens.fitting.scoring import Scorer
from hyperlens.fitting.walk import Walk, sample_for
from hyperlens.fitting.worker import describe_error
from hyperlens.models.gpu import free_memory, gpu_ran_out, raise_if_gpu_lost
from hyperlens.models.protocol import Family, Pruner, Sample, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config
from hyperlens.store.fits import Outcome, failure

_TOO_LARGE = "The GPU has too little memory: lower resources.trials_per_gpu, or use device: cpu."


@dataclass(frozen=True)
class ScoredConfig:
    """One configuration's outcome on each split, and the fit that gave them."""

    outcomes: dict[Split, Outcome]
    scorer: Scorer | None = None  # None if the fit failed.
    index: int = 0  # The configuration's place in that fit.


@dataclass
class GroupFitter:
    """Fits one family's configurations to one panel."""

    family: Family
    seed: int
    matrix: Matrix
    workspace: Workspace
    mse_only: bool = False  # Whether validation may skip the other criteria.
    _latest: tuple[Split, Sample] | None = None

    def _sample(self, split: Split) -> Sample:
        """The split's sample. The last one is kept, because a search asks for it in every trial."""
        if self._latest is None or self._latest[0] != split:
            self._latest = None
            self._latest = split, sample_for(self.family, split, self.matrix, self.seed)
        return self._latest[1]

    def score(
        self, configs: Sequence[Config], splits: list[Split], prune: Pruner | None = None
    ) -> list[ScoredConfig]:
        """Fit the group once, and score it on these splits, which share their training months."""
        try:
            return self._score_together(configs, splits, prune)
        except Exception as error:
            raise_if_gpu_lost(error, self.workspace)
            message, ran_out = describe_error(error), gpu_ran_out(error, self.workspace)
        if ran_out:
            free_memory(self.workspace)  # Not before: the error held on to the fit's tensors.
        if len(configs) == 1:
            if ran_out and not self.workspace.streams:
                self.workspace.streams = True
                return self.score(configs, splits, prune)
            message = f"{_TOO_LARGE} {message}" if ran_out else message
            return [ScoredConfig({split: failure(message) for split in splits})]
        # Halve the group: one bad configuration, or too many at once, must not fail the others.
        half = len(configs) // 2
        prune_rest = prune and (lambda index, step, mse: prune(half + index, step, mse))
        first = self.score(configs[:half], splits, prune)
        return first + self.score(configs[half:], splits, prune_rest)

    def _score_together(
        self, configs: Sequence[Config], splits: list[Split], prune: Pruner | None
    ) -> list[ScoredConfig]:
        family, split, matrix = self.family, splits[0], self.matrix
        if split.folds:
            walk, sample = fit_folds(family, configs, split, matrix, self.seed, self.workspace)
        else:
            sample = self._sample(split)
            walk = Walk(family.fit(configs, sample, self.workspace, prune), sample, matrix)
        scorer = Scorer(walk, len(configs), sample.names, mse_only=self.mse_only)
        outcomes = {split: scorer.outcomes(split) for split in splits}
        return [
            ScoredConfig({split: outcomes[split][index] for split in splits}, scorer, index)
            for index in range(len(configs))
        ]
