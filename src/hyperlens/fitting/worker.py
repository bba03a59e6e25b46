"""Run a unit. This is all that happens inside a trial, and it does not know about Ray."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from hyperlens.common.digests import derive_seed
from hyperlens.fitting.scoring import Scorer
from hyperlens.fitting.units import Analysis, Unit, Work
from hyperlens.fitting.walk import Walk, sample_for
from hyperlens.models.protocol import Pruner, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config
from hyperlens.store.fits import Files, Outcome, failure, pack, pack_analysis

_Scored = dict[Split, Outcome]


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


class Worker:
    def __init__(self, matrix: Matrix, workspace: Workspace) -> None:
        self._whole, self._workspace = matrix, workspace
        self._columns: tuple[int, ...] | None = None
        self._matrix = matrix

    def run(self, unit: Work) -> Files:
        started = time.process_time()
        if unit.columns != self._columns:
            self._columns, self._matrix = unit.columns, self._whole.select(unit.columns)
        if self._workspace.device != "cpu":
            self._workspace.features = self._matrix.features
        if isinstance(unit, Analysis):
            return self._analyse(unit)
        if unit.search is None:
            splits = list(dict.fromkeys(job.split for job in unit.jobs))
            scored = [outcomes for outcomes, _ in self._score(unit, unit.configs, splits)]
            outcomes = [scored[job.config][job.split] for job in unit.jobs]
        else:
            outcomes = [self._search(unit, job.split) for job in unit.jobs]
        return pack([job.key for job in unit.jobs], outcomes, time.process_time() - started)

    def _analyse(self, unit: Analysis) -> Files:
        files: Files = {}
        try:
            tables = unit.compute(self._matrix, self._workspace)
            for key, table in zip(unit.keys, tables, strict=True):
                files |= pack_analysis(key, table)
        except Exception as error:
            return unit.failed(_described(error))
        return files

    def _score(
        self,
        unit: Unit,
        configs: Sequence[Config],
        splits: list[Split],
        prune: Pruner | None = None,
    ) -> list[tuple[_Scored, tuple[Scorer, int] | None]]:
        """Each configuration's outcomes, and its place in the fit that gave them."""
        sample = sample_for(unit.family, splits[0], self._matrix, unit.seed)
        try:
            fit = unit.family.fit(configs, sample, self._workspace, prune)
            scorer = Scorer(Walk(fit, sample, self._matrix), len(configs), sample.names)
            outcomes = {split: scorer.outcomes(split) for split in splits}
        except Exception as error:
            if len(configs) == 1:
                return [({s: failure(_described(error)) for s in splits}, None)]
        else:
            return [({s: outcomes[s][i] for s in splits}, (scorer, i)) for i in range(len(configs))]
        # Halve the group: one bad configuration, or too many at once, must not fail the others.
        half = len(configs) // 2
        later = prune and (lambda index, step, mse: prune(half + index, step, mse))
        return self._score(unit, configs[:half], splits, prune) + self._score(
            unit, configs[half:], splits, later
        )

    def _search(self, unit: Unit, split: Split) -> Outcome:
        from hyperlens.search.optimise import optimise

        assert unit.search is not None
        blind, width = (
            replace(split, test=split.test[:0]),
            self._matrix.width_before(split.train.stop),
        )
        messages = ["every trial diverged"]

        def evaluate(configs: Sequence[Config], prune: Pruner | None) -> list[tuple[float, object]]:
            scored = [
                (o[blind], fitted) for o, fitted in self._score(unit, configs, [blind], prune)
            ]
            messages.extend(o.details["message"] for o, _ in scored if o.status == "failed")
            return [
                (math.inf if o.status == "diverged" else o.validation_mse, f) for o, f in scored
            ]

        seed = derive_seed(unit.seed, "search", split.refit, len(split.validation))
        found = optimise(unit.family, unit.search, evaluate, width, seed=seed, prior_seed=unit.seed)
        if found.winner is None:
            outcome = failure(messages[-1])
        elif unit.family.stops_early:
            scorer, index = found.prize
            outcome = scorer.outcomes(split)[index]
        else:
            fixed = Split(range(split.train.start, split.refit), split.test[:0], split.test)
            outcome = self._score(unit, [found.winner], [fixed])[0][0][fixed]
        outcome.validation_mse = found.validation_mse
        outcome.details |= {"chosen": found.winner, "trials": found.trials}
        return outcome
