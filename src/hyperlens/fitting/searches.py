"""An Optuna search on one split's validation months, and the scores of its winner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from hyperlens.common.digests import derive_seed
from hyperlens.fitting.groups import GroupFitter, ScoredConfig
from hyperlens.models.protocol import Pruner
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config, Value
from hyperlens.spec.space import SearchSpec
from hyperlens.store.fits import OTHER_CRITERIA, Outcome, failure, validation_loss

if TYPE_CHECKING:
    from hyperlens.search.optimise import RoundPart, SearchResult


@dataclass(frozen=True)
class KnownTrial:
    """How a proposal did: its validation, and each step and loss that the pruner was shown."""

    outcome: Outcome
    reports: list[tuple[int, float]]


KnownTrials = dict[tuple[Value, ...], KnownTrial]  # By the values that are searched.


class SplitSearch:
    """A search on one split. Proposals that are `known` are replayed, and not fitted."""

    def __init__(
        self, fitter: GroupFitter, search: SearchSpec, split: Split, known: KnownTrials
    ) -> None:
        self._fitter = replace(fitter, mse_only=split.select_by == "mse")
        self._search, self._split, self._known = search, split, dict(known)
        self._blind = replace(split, test=split.test[:0])
        self._last_fault = "every trial diverged"

    def run_part(self, round_number: int, part: int, parts: int, rows: int) -> KnownTrials:
        """Fit one part of a round of proposals, and return all that is then known."""
        from hyperlens.search.optimise import RoundPart

        self._optimise(RoundPart(round_number, part, parts, rows))
        return self._known

    def run(self) -> Outcome:
        """Run the whole search, and score its winner."""
        best = self._optimise(None)
        if best.winner is None:
            outcome, judged = failure(self._last_fault), Outcome(validation_mse=math.inf)
        else:
            outcome = self._score_winner(best.winner, best.payload)
            judged = self._known[self._place(best.winner)].outcome
        for name in ("validation_mse", *OTHER_CRITERIA):
            # Not None, which asks for the fit to be made again once a study chooses by another.
            setattr(outcome, name, math.nan if (loss := getattr(judged, name)) is None else loss)
        if self._split.select_by != "mse":  # What Optuna was told is not their MSE.
            for trial in best.trials:
                trial["validation_loss"] = trial["validation_mse"]
                if trial["validation_loss"] is not None:
                    tried = self._known[self._place(trial["values"])]
                    trial["validation_mse"] = tried.outcome.validation_mse
        outcome.details |= {"chosen": best.winner, "trials": best.trials}
        return outcome

    def _score_winner(self, winner: Config, scored: ScoredConfig | None) -> Outcome:
        fitter, split = self._fitter, self._split
        if fitter.family.stops_early or not split.test:
            scored = scored or fitter.score([winner], [self._blind])[0]
            if scored.scorer is None:
                return scored.outcomes[self._blind]
            return scored.scorer.outcomes(split)[scored.index]
        whole = range(split.train.start, split.refit)
        fixed = replace(split, train=whole, validation=split.test[:0], folds=0)
        return fitter.score([winner], [fixed])[0].outcomes[fixed]

    def _optimise(self, only: "RoundPart | None") -> "SearchResult":
        from hyperlens.search.optimise import optimise

        fitter, split = self._fitter, self._split
        return optimise(
            fitter.family,
            self._search,
            self._evaluate,
            fitter.matrix.width_before(split.train.stop),
            seed=derive_seed(fitter.seed, "search", split.refit, len(split.validation)),
            prior_seed=fitter.seed,
            only=only,
        )

    def _place(self, values: Config) -> tuple[Value, ...]:
        return tuple(values[name] for name in self._search.space)

    def _evaluate(
        self, configs: Sequence[Config], prune: Pruner | None
    ) -> list[tuple[float, ScoredConfig | None]]:
        places = [self._place(config) for config in configs]
        scored: Sequence[ScoredConfig | None]
        if all(place in self._known for place in places):
            scored = [None] * len(configs)
            if prune is not None:
                for index, place in enumerate(places):
                    for step, mse in self._known[place].reports:
                        prune(index, step, mse)
        else:
            scored = self._fit(configs, prune)
        losses = []
        for outcome in (self._known[place].outcome for place in places):
            if outcome.status == "failed":
                self._last_fault = outcome.details["message"]
            is_diverged = outcome.status == "diverged"
            losses.append(
                math.inf if is_diverged else validation_loss(self._split.select_by, outcome)
            )
        return list(zip(losses, scored, strict=True))

    def _fit(self, configs: Sequence[Config], prune: Pruner | None) -> list[ScoredConfig]:
        reports: list[list[tuple[int, float]]] = [[] for _ in configs]

        def noting(index: int, step: int, mse: float) -> bool:
            assert prune is not None
            reports[index].append((step, mse))
            return prune(index, step, mse)

        scored = self._fitter.score(configs, [self._blind], prune and noting)
        for config, own, shown in zip(configs, scored, reports, strict=True):
            self._known[self._place(config)] = KnownTrial(own.outcomes[self._blind], shown)
        return scored
