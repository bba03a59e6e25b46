"""Does the best result against a zero forecast survive the search that found it?"""

import itertools
from collections.abc import Iterable

import numpy as np
import polars as pl

from hyperlens.common.arrays import BoolArray, FloatArray
from hyperlens.common.columns import Column, Presence, Unit
from hyperlens.common.significance import SIGNIFICANCE
from hyperlens.evaluation import snooping as tests
from hyperlens.evaluation.bootstrap import widened
from hyperlens.evaluation.confidence_set import confidence_set_p
from hyperlens.evaluation.metrics import METRICS
from hyperlens.spec.design import describe_design
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.columns import DESIGN, MODEL, MODEL_OR_ALL, VALIDATION_MONTHS
from hyperlens.tables.forecasts.picks import usual_pick
from hyperlens.tables.forecasts.resampling import LEAST_MONTHS, resamples
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.candidates import Candidate, present_candidates, stack_series
from hyperlens.tables.skill.tried import candidates
from hyperlens.tables.spec import table
from hyperlens.tables.validation.validated import validated

ALL = "all"
_CONFIDENCE_SET_SIZE = 0.10
_LEAST_MONTHS_FOR_CONFIDENCE_SET = 60
_MOST_IN_CONFIDENCE_SET = 6000  # Its matrices grow with the square.
_P_VALUES = ("naive_p", "romano_wolf_p", "confidence_set_p")


def varying(
    study: ScoredStudy, tried: list[Candidate], series: str
) -> tuple[list[Candidate], FloatArray, BoolArray]:
    """The candidates whose series can be tested, that series, and which of them are eligible."""
    monthly = stack_series(tried, series, len(study.calendar.months))
    varies = np.ptp(monthly, axis=1) > 0
    kept = list(itertools.compress(tried, varies))
    return kept, monthly[varies], np.array([candidate.eligible for candidate in kept], bool)


def strongest_of(study: ScoredStudy, tried: list[Candidate], series: str) -> Candidate | None:
    """The candidate on which SPA's statistic for this series rests."""
    kept, monthly, _ = varying(study, [c for c in tried if c.eligible], series)
    return kept[tests.strongest(monthly)] if kept else None


def tested_columns(candidate: Candidate | None) -> Row:
    """The columns that name the forecast which a test rests on."""
    if candidate is None:
        return {}
    return {
        "tested": candidate.label,
        "tested_model": candidate.model,
        "tested_config": candidate.config,
    }


TESTED_COLUMNS = (
    Column(
        "tested", Unit.TEXT, "The forecast with the highest statistic, on which the test rests."
    ),
    Column("tested_model", Unit.TEXT, "Its model."),
    Column(
        "tested_config", Unit.TEXT, "Its configuration's id, its remedy, or `validated` for a pick."
    ),
)


@cached
def _p_values(study: ScoredStudy, model: str | None) -> pl.DataFrame:
    """A row for each of today's candidates: its R², and its p-values among all that were tried."""
    tried, months = candidates(study, model), len(study.calendar.months)
    gain, present = stack_series(tried, "gain", months), sum(not c.earlier for c in tried)
    naive, stepped, in_set = np.full((3, len(gain)), np.nan)
    if months >= LEAST_MONTHS and (testable := np.ptp(gain, axis=1) > 0).any():
        naive[testable] = tests.naive_p(gain[testable])
        stepped[testable] = tests.romano_wolf(gain[testable], resamples(study))
        if months >= _LEAST_MONTHS_FOR_CONFIDENCE_SET and 0 < present <= _MOST_IN_CONFIDENCE_SET:
            in_set[:present] = confidence_set_p(gain[:present], resamples(study))
    columns = {"r2_oos": gain.sum(axis=1) / study.calendar.benchmark.mse.sum()}
    columns |= dict(zip(_P_VALUES, (naive, stepped, in_set), strict=True))
    return pl.DataFrame(columns).head(present).fill_nan(None)


@table(
    "significance",
    row_per="configuration or pick that is in the study file",
    columns=(
        MODEL,
        Column("config", Unit.TEXT, "The configuration's id, or `validated` for a pick."),
        VALIDATION_MONTHS,
        *DESIGN,
        METRICS["r2_oos"],
        Column(
            "naive_p",
            Unit.P_VALUE,
            "The p-value against a zero forecast, as if nothing else had been tried.",
        ),
        Column(
            "romano_wolf_p",
            Unit.P_VALUE,
            "The p-value against a zero forecast, allowing for this model's forecasts.",
        ),
        Column(
            "confidence_set_p",
            Unit.P_VALUE,
            "Its p-value in the model confidence set of this model's forecasts.",
        ),
        Column("all_romano_wolf_p", Unit.P_VALUE, "`romano_wolf_p`, allowing for all models."),
        Column(
            "all_confidence_set_p",
            Unit.P_VALUE,
            "`confidence_set_p`, among the forecasts of all models.",
        ),
    ),
    logged=True,
)
def significance(study: ScoredStudy) -> Iterable[Row]:
    """Each forecast's p-values, alone and allowing for all that was tried."""
    overall = _p_values(study, None).select(pl.col(*_P_VALUES[1:]).name.prefix("all_"))
    figures = pl.concat(_p_values(study, name) for name in study.models).hstack(overall)
    for candidate, row in zip(present_candidates(study), figures.to_dicts(), strict=True):
        labels = {
            name: getattr(candidate, name) for name in ("model", "config", "validation_months")
        }
        yield labels | candidate.design.labels | row


def _best_and_pick(study: ScoredStudy, model: str | None) -> Row:
    """The best R² in hindsight, and one named pick: of the model, or else of the best model."""
    present = [c for c in candidates(study, model) if not c.earlier]
    if not present:
        return {}
    figures = _p_values(study, model)
    r2 = figures["r2_oos"].to_numpy()
    best = int(r2.argmax())
    row: Row = {"best_model": present[best].model, "best_config": present[best].config}
    row |= {"r2_best": r2[best], "naive_p": figures["naive_p"][best]}
    if named := describe_design(present[best].design.labels, study.designs):
        row["best_design"] = ", ".join(named)
    is_reference = [candidate.family == REFERENCE_FAMILY for candidate in present]
    if pick := usual_pick(study, present[np.where(is_reference, -np.inf, r2).argmax()].model):
        delivered = pick.path.metrics["r2_oos"][0]
        row |= {
            "validated_model": pick.name,
            "validation_months": pick.validation_months,
        } | pick.design.labels
        row |= {"r2_validated": delivered, "hype_gap": r2[best] - delivered}
    return row


def _tests(study: ScoredStudy, model: str | None) -> Row:
    tried, figures = candidates(study, model), _p_values(study, model)
    _, gain, eligible = varying(study, tried, "gain")
    if gain.shape[1] < LEAST_MONTHS or not eligible.any():
        return {}
    present = stack_series([c for c in tried if not c.earlier], "gain", gain.shape[1])
    in_set = figures["confidence_set_p"]
    return tested_columns(strongest_of(study, tried, "gain")) | {
        "reality_check_p": tests.reality_check(gain, widened(resamples(study)), eligible),
        "spa_p": tests.superior_predictive_ability(gain, resamples(study), eligible),
        "significant": (figures["romano_wolf_p"] < SIGNIFICANCE).sum(),
        "confidence_set": (in_set >= _CONFIDENCE_SET_SIZE).sum() if in_set.count() else None,
        "pbo": tests.overfitting_probability(np.unique(present, axis=0)),
    }


@table(
    "snooping",
    row_per="model, and one for all of them",
    columns=(
        MODEL_OR_ALL,
        Column(
            "tried",
            Unit.COUNT,
            "How many forecasts were ever scored on these test rows, without the remedies.",
        ),
        Column("best_model", Unit.TEXT, "The model with the highest R²."),
        Column("best_config", Unit.TEXT, "Its configuration's id."),
        Column("r2_best", Unit.R2, "The highest R² of all that was tried."),
        Column("r2_validated", Unit.R2, "The R² of the pick of `validated_model`."),
        Column("hype_gap", Unit.R2, "`r2_best` less `r2_validated`."),
        Column(
            "naive_p",
            Unit.P_VALUE,
            "The best forecast's p-value, as if nothing else had been tried.",
        ),
        Column("reality_check_p", Unit.P_VALUE, "The p-value of White's reality check."),
        Column(
            "spa_p", Unit.P_VALUE, "The p-value of Hansen's test of superior predictive ability."
        ),
        Column("pbo", Unit.RATIO, "The probability of backtest overfitting. A coin toss has 0.5."),
        Column(
            "significant", Unit.COUNT, "How many forecasts have a Romano-Wolf p-value under 5%."
        ),
        Column("confidence_set", Unit.COUNT, "How many are in the 90% model confidence set."),
        Column("picks_lost", Unit.COUNT, "How many picks diverged or failed, and are left out."),
        Column("validated_model", Unit.TEXT, "The model whose pick is shown."),
        VALIDATION_MONTHS,
        *TESTED_COLUMNS,
        *DESIGN,
        Column(
            "best_design", Unit.TEXT, "The design of the highest R².", presence=Presence.WITH_DESIGN
        ),
    ),
    logged=True,
)
def snooping(study: ScoredStudy) -> Iterable[Row]:
    """Tests against a zero forecast, for each model and for all, that allow for the search."""

    def row(model: str | None) -> Row:
        picks = validated(study) if model is None else validated(study).filter(model=model)
        counts: Row = {"model": model or ALL, "tried": len(candidates(study, model))}
        counts["picks_lost"] = picks["status"].is_in(["diverged", "failed"]).sum()
        return counts | _best_and_pick(study, model) | _tests(study, model)

    return map(row, (*study.models, None))
