"""Whether forecasts have more information than the market and the search for them explain."""

from dataclasses import dataclass

import numpy as np

from hyperlens.common.significance import SIGNIFICANCE
from hyperlens.common.text import format_p
from hyperlens.evaluation.skill import SearchTest, all_positive, beyond_market
from hyperlens.evaluation.snooping import superior_predictive_ability
from hyperlens.selection.remedies import REMEDIES
from hyperlens.store.legacy.snapshots import OLDER_SNAPSHOT
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.forecasts.failures import failed_models, failure_messages
from hyperlens.tables.forecasts.resampling import LEAST_MONTHS, resamples
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.candidates import Candidate, stack_series
from hyperlens.tables.skill.snooping import strongest_of, tested_columns, varying
from hyperlens.tables.skill.tried import candidates

_NEARLY_SIGNIFICANT = 0.10
# The p-values that do not decide the verdict, and the monthly series that each one tests.
_OTHER_TESTS = {"selection_p": "selection", "ranking_p": "rank_ic", "long_short_p": "spread"}
_SHRINKING = {name for name, remedy in REMEDIES.items() if remedy.shrinks}


@dataclass(frozen=True)
class Skill:
    """The verdict on one model, or on the whole study."""

    verdict: str  # yes, unclear, no or failed.
    reason: str
    tested: Candidate | None  # The forecast that it rests on.
    test: SearchTest | None  # None if no test can be made.
    evidence: str = ""  # Its p-value in words.


def _tried(study: ScoredStudy, model: str | None) -> list[Candidate]:
    return [c for c in candidates(study, model, remedies=True) if c.family != REFERENCE_FAMILY]


def orderings(study: ScoredStudy, model: str | None) -> list[Candidate]:
    """All that was tried, but for shrunk forecasts: they order firms as their winner does."""
    return [c for c in _tried(study, model) if c.config not in _SHRINKING]


def information_test(
    study: ScoredStudy, tried: list[Candidate], *, hedge: bool = True
) -> SearchTest:
    """The test of these forecasts' information, by default also beyond the market."""
    monthly = stack_series(tried, "information", len(study.calendar.months))
    conditions = beyond_market(monthly, study.calendar.mean_return) if hedge else [monthly]
    return all_positive(conditions, resamples(study), np.array([c.eligible for c in tried]))


@cached
def skill_of(study: ScoredStudy, model: str | None) -> Skill:
    """Test one model, or with None the whole study."""
    tried = orderings(study, model)
    if (verdict := _without_a_test(study, model, tried)) is not None:
        return Skill(*verdict, strongest_of(study, tried, "information"), None)
    test, count = information_test(study, tried), len(_tried(study, model))
    tested = None if test.strongest is None else tried[test.strongest]
    evidence = format_p(test.p)
    if len(tried) > 1:
        evidence += f", allowing for the {count:,} forecasts tried"
    if tested is not None and test.p < SIGNIFICANCE:
        verdict = "yes", f"{tested.label} has information beyond the market"
    elif tested is not None and test.p < _NEARLY_SIGNIFICANT:
        verdict = "unclear", f"the information of {tested.label} is nearly significant"
    elif information_test(study, tried, hedge=False).p < SIGNIFICANCE:
        verdict = "no", "no forecast has significant information beyond its exposure to the market"
    else:
        verdict = "no", "no forecast has significant information"
    return Skill(verdict[0], f"{verdict[1]} ({evidence})", tested, test, evidence)


def skill_columns(study: ScoredStudy, model: str | None) -> Row:
    """The scorecard's verdict with its reason, and its four tests of all that was tried."""
    skill, tried = skill_of(study, model), _tried(study, model)
    row = {"skill": skill.verdict, "reason": skill.reason, "tried": len(tried)}
    if skill.test is not None:
        row["skill_p"] = skill.test.p
        row |= {name: _spa_p(study, tried, series) for name, series in _OTHER_TESTS.items()}
    return row | tested_columns(skill.tested)


def _spa_p(study: ScoredStudy, tried: list[Candidate], series: str) -> float | None:
    if series == "spread" and study.calendar.benchmark.firms.max() < 10:
        return None  # There are no deciles.
    _, monthly, eligible = varying(study, tried, series)
    return (
        superior_predictive_ability(monthly, resamples(study), eligible) if eligible.any() else 1.0
    )


def _without_a_test(
    study: ScoredStudy, model: str | None, tried: list[Candidate]
) -> tuple[str, str] | None:
    """The verdict and its reason, if no test can be made."""
    models = [m for name, m in study.models.items() if model in (None, name)]
    if model is not None and model in failed_models(study):
        return "failed", f"its fits failed, the first with: {failure_messages(study, model)[0]}"
    if all(m.record.family == REFERENCE_FAMILY for m in models):
        return "no", "the mean return is the benchmark"
    if any((m.all_rows < 0).any() for m in models):
        return "unclear", "the study is not finished"
    if not study.scores.has("variance"):
        return "unclear", OLDER_SNAPSHOT
    if all(candidate.earlier for candidate in tried):
        return "unclear", "every fit diverged or failed"
    if (months := len(study.calendar.months)) < LEAST_MONTHS:
        return "unclear", f"a test needs {LEAST_MONTHS} test months, and the study has {months}"
    return None
