"""One Optuna study: a search on one split. It is told validation losses, and nothing else."""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import optuna
from optuna.trial import Trial, TrialState

from hyperlens.models.protocol import Family, Pruner
from hyperlens.search.prior import TruncatedNormalPrior, make_prior
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.space import Range, SearchSpec

# Fits a group and gives, for each configuration, its validation MSE (infinite if it diverged, NaN
# if it failed) and whatever the caller wants back should it win.
Evaluate = Callable[[Sequence[Config], Pruner | None], Sequence[tuple[float, Any]]]


@dataclass(frozen=True)
class SearchResult:
    """A search's trials, and the configuration with the lowest validation MSE, if any."""

    trials: list[dict[str, Any]]  # values, validation_mse, state, repeat_of
    winner: Config | None
    validation_mse: float
    payload: Any  # What `evaluate` gave back with the winner's MSE.


@dataclass(frozen=True)
class RoundPart:
    """A part of one round of proposals. The number of training `rows` says what each costs."""

    round: int
    part: int
    parts: int
    rows: int


@dataclass
class _Proposal:
    """A configuration that one or more trials proposed, and how its fit went."""

    config: Config
    trial: Trial  # The first to propose it.
    state: str = "running"
    mse: float = math.nan
    reports: dict[int, float] = field(default_factory=dict)


def make_study(seed: int, *, pruning: bool = True) -> optuna.Study:
    """A seeded Optuna study with the TPE sampler and, if `pruning`, the median pruner.

    Every option is spelt out, because Optuna changes its defaults between releases.
    """
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        sampler = optuna.samplers.TPESampler(
            seed=seed,
            n_startup_trials=10,
            n_ei_candidates=24,
            multivariate=True,
            group=False,
            constant_liar=True,
        )
    median = optuna.pruners.MedianPruner(n_startup_trials=5, n_warmup_steps=5, n_min_trials=3)
    pruner = median if pruning else optuna.pruners.NopPruner()
    return optuna.create_study(direction="minimize", sampler=sampler, pruner=pruner)


def optimise(
    family: Family,
    search: SearchSpec,
    evaluate: Evaluate,
    width: int,
    *,
    seed: int,
    prior_seed: int,
    only: RoundPart | None = None,
) -> SearchResult:
    """Run a search's trials, a round at a time. A repeated configuration is fitted only once.

    With `only`, it ends after evaluating that part of a round, and tells Optuna nothing of it.
    """
    study, prior = make_study(seed, pruning=search.pruning), make_prior(search, prior_seed)
    by_config: dict[tuple[Any, ...], _Proposal] = {}
    trials: list[dict[str, Any]] = []
    winner, best_mse, payload = None, math.inf, None
    while len(trials) < search.trials:
        batch = []
        for _ in range(min(family.proposals, search.trials - len(trials))):
            trial = study.ask()
            values = _suggest(trial, search, prior)
            valid_values = {name: family.kind(name).check(v) for name, v in values.items()}
            config = family.capped(family.complete(search.fixed | valid_values), width)
            batch.append(
                (trial, by_config.setdefault(tuple(config.values()), _Proposal(config, trial)))
            )
        new_proposals = [proposal for trial, proposal in batch if proposal.trial is trial]
        if only is not None and len(trials) == only.round * family.proposals:
            own = _part_of(new_proposals, family, only, width)
            _fit_proposals(family, own, evaluate, pruning=search.pruning)
            break
        payloads = _fit_proposals(family, new_proposals, evaluate, pruning=search.pruning)
        for trial, proposal in batch:
            trials.append(_tell(study, trial, proposal, search))
            if proposal.state == "complete" and proposal.mse < best_mse:
                winner, best_mse, payload = proposal.config, proposal.mse, payloads[trial.number]
    return SearchResult(trials, winner, best_mse, payload)


def _part_of(
    proposals: list[_Proposal], family: Family, which: RoundPart, width: int
) -> list[_Proposal]:
    """One of several parts of about equal cost. Those that share a fit are kept side by side."""
    groups = family.groups([proposal.config for proposal in proposals])
    ordered = [proposals[index] for group in groups for index in group]
    costs = [family.cost([proposal.config], which.rows, width) for proposal in ordered]
    return [
        proposal
        for proposal, cost, end in zip(ordered, costs, itertools.accumulate(costs), strict=True)
        if int(which.parts * (end - cost / 2) / sum(costs)) == which.part
    ]


def _suggest(
    trial: Trial, search: SearchSpec, prior: TruncatedNormalPrior | None
) -> dict[str, Any]:
    """A trial's values: from the prior where it covers them, otherwise from the space."""
    values: dict[str, Any] = {} if prior is None else prior.suggest(trial)
    for name, dimension in search.space.items():
        if name in values:
            continue
        if not isinstance(dimension, Range):
            values[name] = trial.suggest_categorical(name, dimension)
        elif isinstance(dimension.low, int):
            values[name] = trial.suggest_int(
                name, dimension.low, int(dimension.high), log=dimension.log
            )
        else:
            values[name] = trial.suggest_float(
                name, dimension.low, dimension.high, log=dimension.log
            )
    return values


def _fit_proposals(
    family: Family, proposals: list[_Proposal], evaluate: Evaluate, *, pruning: bool
) -> dict[int, Any]:
    """Fit the proposals and set their MSE and state. Returns the payloads by trial number."""
    payloads = {}
    for indices in family.groups([proposal.config for proposal in proposals]):
        group = [proposals[index] for index in indices]
        outcomes = evaluate([p.config for p in group], _pruner(group) if pruning else None)
        for proposal, (mse, payload) in zip(group, outcomes, strict=True):
            proposal.mse, payloads[proposal.trial.number] = mse, payload
            if not math.isfinite(mse):
                proposal.state = "failed" if math.isnan(mse) else "diverged"
            elif proposal.state != "pruned":
                proposal.state = "complete"
    return payloads


def _pruner(group: list[_Proposal]) -> Pruner:
    def prune(index: int, step: int, mse: float) -> bool:
        proposal = group[index]
        if step not in proposal.reports:
            proposal.reports[step] = mse
            proposal.trial.report(mse, step)
        if proposal.trial.should_prune():
            proposal.state = "pruned"
        return proposal.state == "pruned"

    return prune


def _tell(
    study: optuna.Study, trial: Trial, proposal: _Proposal, search: SearchSpec
) -> dict[str, Any]:
    """Tell Optuna how a trial ended, and return the trial's record."""
    is_repeat, is_finite = proposal.trial is not trial, math.isfinite(proposal.mse)
    if proposal.state == "pruned":
        for step, mse in proposal.reports.items() if is_repeat else ():
            trial.report(mse, step)
        study.tell(trial, state=TrialState.PRUNED)
    else:
        # TPE ignores failed trials and would propose them again, so they are told as the worst.
        study.tell(trial, proposal.mse if is_finite else math.inf)
    return {
        "values": {name: proposal.config[name] for name in search.space},
        "validation_mse": proposal.mse if is_finite else None,
        "state": proposal.state,
        "repeat_of": proposal.trial.number if is_repeat else None,
    }
