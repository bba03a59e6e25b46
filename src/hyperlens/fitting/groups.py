"""Fit a group of configurations, or search among them, and score the forecasts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hyperlens.common.digests import derive_seed
from hyperlens.fitting.folds import fit_folds
from hyperlens.fitting.scoring import Scorer
from hyperlens.fitting.walk import Walk, sample_for
from hyperlens.fitting.worker import describe_error
from hyperlens.models.gpu import free_memory, gpu_ran_out, raise_if_gpu_lost
from hyperlens.models.protocol import Family, Pruner, Sample, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config, Value
from hyperlens.spec.space import SearchSpec
from hyperlens.store.fits import OTHER_CRITERIA, Outcome, failure, validation_loss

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

    def search(self, search: SearchSpec, split: Split) -> Outcome:
        """Run an Optuna search on the split's validation months, and score its winner."""
        from hyperlens.search.optimise import optimise

        blind = replace(split, test=split.test[:0])
        width = self.matrix.width_before(split.train.stop)
        messages, self.mse_only = ["every trial diverged"], split.select_by == "mse"
        tried: dict[tuple[Value, ...], Outcome] = {}

        def place(values: Config) -> tuple[Value, ...]:
            return tuple(values[name] for name in search.space)

        def evaluate(configs: Sequence[Config], prune: Pruner | None) -> list[tuple[float, object]]:
            scored = self.score(configs, [blind], prune)
            outcomes = [config.outcomes[blind] for config in scored]
            messages.extend(o.details["message"] for o in outcomes if o.status == "failed")
            tried.update(zip(map(place, configs), outcomes, strict=True))
            losses = [
                math.inf if o.status == "diverged" else validation_loss(split.select_by, o)
                for o in outcomes
            ]
            return list(zip(losses, scored, strict=True))

        seed = derive_seed(self.seed, "search", split.refit, len(split.validation))
        best = optimise(self.family, search, evaluate, width, seed=seed, prior_seed=self.seed)
        if best.winner is None:
            outcome = failure(messages[-1])
        elif self.family.stops_early or not split.test:
            outcome = best.payload.scorer.outcomes(split)[best.payload.index]
        else:
            fixed = replace(
                split,
                train=range(split.train.start, split.refit),
                validation=split.test[:0],
                folds=0,
            )
            outcome = self.score([best.winner], [fixed])[0].outcomes[fixed]
        judged = (
            Outcome(validation_mse=math.inf) if best.winner is None else tried[place(best.winner)]
        )
        for name in ("validation_mse", *OTHER_CRITERIA):
            # Not None, which asks for the fit to be made again once a study chooses by another.
            setattr(outcome, name, math.nan if (loss := getattr(judged, name)) is None else loss)
        for trial in () if self.mse_only else best.trials:  # What Optuna was told is not their MSE.
            trial["validation_loss"] = trial["validation_mse"]
            if trial["validation_loss"] is not None:
                trial["validation_mse"] = tried[place(trial["values"])].validation_mse
        outcome.details |= {"chosen": best.winner, "trials": best.trials}
        return outcome
