"""From the members' picks to an ensemble's forecasts, and to its stored results."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.common.digests import digest
from hyperlens.common.months import parse_month
from hyperlens.evaluation.monthly import is_sane
from hyperlens.external.scores import INFINITE
from hyperlens.fitting.plan import Plan
from hyperlens.fitting.sources.ensemble import EnsembleSource
from hyperlens.fitting.sources.external import GivenForecasts
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import ExternalForecasts
from hyperlens.selection.combination import Combiner
from hyperlens.spec.design import Design
from hyperlens.store.fits import failure, pack
from hyperlens.store.manifest import EnsembleRecord
from hyperlens.store.pruning import prune_results
from hyperlens.store.scores import PENDING
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import Pick, validate

_MEMBERS = "members"  # In `details`: a fingerprint of the forecasts that were combined.

ResultKeys = list[tuple[str, str]]  # Of each configuration on one split.


@dataclass(frozen=True)
class MemberMonth:
    """What an ensemble has of one month."""

    month: int
    forecasts: Float32Array  # (members, firms). NaN for a member that has none.
    returns: FloatArray  # NaN in the coming month.
    mean: float  # The mean return that was known at the month's refit.


def member_picks(
    study: StoredStudy, record: EnsembleRecord, design: Design, months: int
) -> list[Pick]:
    """Return each member's pick under this design and validation length, whatever its status."""
    return [validate(study.models[name], months, design) for name in record.members]


def member_months(study: StoredStudy, picks: Sequence[Pick]) -> Iterator[MemberMonth]:
    """Yield these picks' forecasts for every test month."""
    calendar, returns = picks[0].path.calendar, study.column("return")
    for refit, rows in enumerate(np.transpose([pick.path.rows[0] for pick in picks])):
        forecasts = study.refit_forecasts(rows, refit)
        for at, span in calendar.months_of(refit):
            month, mean = parse_month(calendar.months[at]), calendar.window_mean[at]
            yield MemberMonth(month, forecasts[:, span], returns[calendar.month_rows[at]], mean)


def combine(
    record: EnsembleRecord, history: Sequence[MemberMonth], months: range
) -> GivenForecasts:
    """Walk forward through the history, which lies within these months, with each configuration."""
    ways, combiner = (
        [str(c.values["combine"]) for c in record.configs],
        Combiner(len(record.members)),
    )
    forecasts, firms = [], np.zeros(len(months), np.int64)
    for each in history:
        firms[months.index(each.month)] = len(each.returns)
        if is_sane(each.forecasts).all():
            forecasts.append(combiner.forecasts(ways, each.forecasts, each.mean))
            combiner.learn(each.forecasts, each.returns)
        else:
            forecasts.append(np.full((len(ways), len(each.returns)), INFINITE))
    returns = np.concatenate([each.returns for each in history])
    no_features = np.empty((len(returns), 0), np.float32)
    matrix = Matrix(no_features, returns, (), months, np.append(0, np.cumsum(firms)))
    values = np.concatenate(forecasts, axis=1, dtype=np.float32)
    return GivenForecasts(
        ExternalForecasts([c.values for c in record.configs], months, values), matrix
    )


def score_ensembles(study: StoredStudy, plan: Plan) -> None:
    """Store the results that the study's ensembles lack, as far as their members have picks."""
    for source in plan.ensembles:
        for design, months in itertools.product(study.designs, source.record.validations):
            picks = member_picks(study, source.record, design, months)
            if all(pick.path.status[0] != PENDING for pick in picks):
                _score(study, plan, source, picks)


def _score(study: StoredStudy, plan: Plan, source: EnsembleSource, picks: list[Pick]) -> None:
    record, design, months = source.record, picks[0].design, picks[0].validation_months
    keys = [
        [(config.key, split_key) for config in record.configs]
        for split_key in record.split_keys(design, months)
    ]
    columns = study.scores.frame["forecast_column"]
    fingerprints = [
        digest([columns.gather(pick.path.rows[0, : refit + 1]).to_list() for pick in picks])
        for refit in range(len(keys))
    ]
    due = [at for at in range(len(keys)) if not _is_stored(study, keys[at], fingerprints[at])]
    if not due:
        return
    # A member's pick changes under the same keys when a fit that failed is made after all.
    if outdated := {key for at in due for key in keys[at]} & study.scores.row_of.keys():
        stored = set(study.folder.scores().select("config_key", "split_key").iter_rows())
        prune_results(study.folder, stored - outdated, dry_run=False)
    given = combine(record, list(member_months(study, picks)), plan.test_months)
    for at in due:
        if lacking := [pick.name for pick in picks if pick.winners[at] < 0]:
            message = f"its member {lacking[0]} has no forecast, as its fits failed or diverged"
            outcomes = [failure(message) for _ in record.configs]
        else:
            outcomes = given.outcomes(plan.refits[at].split(months))
        for outcome in outcomes:
            outcome.details[_MEMBERS] = fingerprints[at]
        study.folder.add(pack(keys[at], outcomes, 0.0))


def _is_stored(study: StoredStudy, keys: ResultKeys, fingerprint: str) -> bool:
    rows = (study.scores.row_of.get(key, -1) for key in keys)
    return all(study.scores.details(row).get(_MEMBERS) == fingerprint for row in rows)
