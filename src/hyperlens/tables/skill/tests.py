"""Whether forecasts tell firms apart by more than the search that found them would explain."""

from hyperlens.common.text import format_p
from hyperlens.evaluation.snooping import superior_predictive_ability
from hyperlens.store.legacy.snapshots import NO_SELECTION
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.forecasts.failures import failed_models, failure_messages
from hyperlens.tables.forecasts.resampling import LEAST_MONTHS, resamples
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.candidates import Candidate
from hyperlens.tables.skill.snooping import SIGNIFICANCE, strongest_of, tested_columns, varying
from hyperlens.tables.skill.tried import candidates

_NEARLY_SIGNIFICANT = 0.10
# Each p-value, and the monthly series that it tests.
_TESTS = {"skill_p": "selection", "ranking_p": "rank_ic", "long_short_p": "spread"}
_OTHER_TESTS = {"ranking_p": "the rank correlation", "long_short_p": "the long-short return"}


def skill_columns(study: ScoredStudy, model: str | None) -> Row:
    """The three tests for one model or for the whole study, their verdict, and its reason."""
    tried = [c for c in candidates(study, model, remedies=True) if c.family != REFERENCE_FAMILY]
    row: Row = {"tried": len(tried)} | tested_columns(strongest_of(study, tried, "selection"))
    if (verdict := _without_a_test(study, model, tried)) is None:
        row |= {name: _spa_p(study, tried, series) for name, series in _TESTS.items()}
        verdict = _verdict(row)
    return row | {"skill": verdict[0], "reason": verdict[1]}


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
    if not study.scores.has("selection"):
        return "unclear", NO_SELECTION
    if all(candidate.earlier for candidate in tried):
        return "unclear", "every fit diverged or failed"
    if (months := len(study.calendar.months)) < LEAST_MONTHS:
        return "unclear", f"a test needs {LEAST_MONTHS} test months, and the study has {months}"
    return None


def _verdict(row: Row) -> tuple[str, str]:
    search = f"allowing for the {row['tried']:,} forecasts tried" if row["tried"] > 1 else "alone"
    evidence = f"{format_p(row['skill_p'])}, {search}".removesuffix(", alone")
    if row["skill_p"] < SIGNIFICANCE:
        return "yes", f"{row['tested']} tells firms apart ({evidence})"
    if row["skill_p"] < _NEARLY_SIGNIFICANT:
        return "unclear", f"{row['tested']} comes close to telling firms apart ({evidence})"
    others = [
        f"{words} ({format_p(row[name])})"
        for name, words in _OTHER_TESTS.items()
        if row[name] is not None and row[name] < SIGNIFICANCE
    ]
    if others:
        verb = "is" if len(others) == 1 else "are"
        return (
            "unclear",
            f"{' and '.join(others)} {verb} significant, but no gain in R² from telling firms "
            f"apart is ({evidence})",
        )
    return "no", f"no forecast tells firms apart by more than luck ({evidence})"
