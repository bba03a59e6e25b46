"""The answer in one table: is there skill, what matters most, and what would one have got."""

import itertools
from collections.abc import Iterable

import numpy as np

from hyperlens.common.columns import Column, Unit
from hyperlens.common.text import format_r2, listed
from hyperlens.evaluation.accuracy import newey_west_error, sharpe_error
from hyperlens.evaluation.metrics import METRICS
from hyperlens.evaluation.parts import R2_PARTS
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import DESIGN, MODEL_OR_ALL, VALIDATION_MONTHS, error_of
from hyperlens.tables.forecasts.failures import failed_models
from hyperlens.tables.forecasts.paths import ScoredPaths, grid_paths
from hyperlens.tables.forecasts.picks import Pick, usual_length, usual_pick
from hyperlens.tables.frames import Row
from hyperlens.tables.sensitivity.hyperparameters import importance
from hyperlens.tables.skill.candidates import present_candidates
from hyperlens.tables.skill.snooping import ALL, TESTED_COLUMNS, strongest_of
from hyperlens.tables.skill.tests import skill_columns
from hyperlens.tables.skill.warnings import warnings
from hyperlens.tables.spec import table
from hyperlens.tables.trading.portfolios import portfolios
from hyperlens.tables.trading.specifications import holding_shares, is_swept

_WITH_ERRORS = ("r2_oos", *R2_PARTS, "sharpe", "net_sharpe", "value_sharpe", "net_value_sharpe")


@table(
    "scorecard",
    row_per="model, and a last one for all of them",
    columns=(
        MODEL_OR_ALL,
        Column("skill", Unit.TEXT, "`yes`, `no`, `unclear`, or `failed`."),
        Column(
            "skill_p",
            Unit.P_VALUE,
            "The p-value of the gain from selection, allowing for all that was tried.",
        ),
        Column("ranking_p", Unit.P_VALUE, "The same for the rank correlation."),
        Column(
            "long_short_p",
            Unit.P_VALUE,
            "The same for the return of the top decile minus the bottom.",
        ),
        Column("tried", Unit.COUNT, "How many forecasts were ever scored on these test rows."),
        *TESTED_COLUMNS,
        Column("validated_model", Unit.TEXT, "The model whose pick the following figures are of."),
        VALIDATION_MONTHS,
        *DESIGN,
        *(column for name in _WITH_ERRORS for column in (METRICS[name], error_of(METRICS[name]))),
        Column(
            "matters_most", Unit.TEXT, "The hyperparameter, or pair, that moves selection most."
        ),
        Column("matters_share", Unit.SHARE, "Its share of the variance."),
        Column("warnings", Unit.TEXT, "Its rows of the table `warnings`, a line each."),
        Column("reason", Unit.TEXT, "Why `skill` is what it is."),
        Column("answer", Unit.TEXT, "The row in one sentence."),
        Column("specifications", Unit.COUNT, "How many rows it has in the table `specifications`."),
        Column(
            "holds_share",
            Unit.SHARE,
            "The share of them whose long-short return has a t above 1.96.",
        ),
        Column("net_holds_share", Unit.SHARE, "The same after costs."),
    ),
    logged=True,
)
def scorecard(study: ScoredStudy) -> Iterable[Row]:
    """The answer: whether there is skill, what matters most, and what validation delivered."""
    *rows, overall = (_row(study, model) for model in (*study.models, None))
    skilled = [row["model"] for row in rows if row["skill"] == "yes"]
    if skilled and overall["skill"] != "yes":
        overall["answer"] += f" Each tested by itself, these have it: {listed(skilled, 3)}."
    if failed := failed_models(study):
        overall["answer"] += f" These failed, and have no result: {listed(failed, 3)}."
    for row in (*rows, overall):
        row["answer"] += _robustness(study, row)
    return [*rows, overall]


def _row(study: ScoredStudy, model: str | None) -> Row:
    row = {"model": model or ALL} | skill_columns(study, model)
    shown = model or _leading_model(study, row.get("tested_model"))
    row |= _delivered(study, shown) | _matters_most(study, shown)
    texts = warnings(study).filter(model=row["model"])["warning"]
    row |= {"warnings": "\n".join(texts) or None} | holding_shares(study, model)
    return row | {"answer": _answer(study, row, shown)}


def _leading_model(study: ScoredStudy, tested: str | None) -> str:
    """The model that stands for the study: that of the strongest evidence, and not the mean."""
    if tested is not None and tested in study.models:
        return tested
    present = [c for c in present_candidates(study) if c.family != REFERENCE_FAMILY]
    leader = strongest_of(study, present, "selection") or next(iter(present), None)
    return str(leader.model) if leader else next(iter(study.models))


def _delivered(study: ScoredStudy, model: str) -> Row:
    """The figures of the model's usual pick; without validation, of its one configuration."""
    row: Row = {"validated_model": model, "validation_months": usual_length(study)}
    row |= study.designs[0].labels
    pick = usual_pick(study, model)
    fixed = grid_paths(study, study.models[model], study.designs[0], None)
    if pick is not None:
        return row | _r2_with_errors(study, pick.path) | _sharpe_ratios(study, pick)
    if usual_length(study) is None and fixed is not None and fixed.status.tolist() == [OK]:
        sharpe = {"sharpe": fixed.metrics["sharpe"][0], "sharpe_se": sharpe_error(fixed.spread[0])}
        return row | _r2_with_errors(study, fixed) | sharpe
    return row


def _r2_with_errors(study: ScoredStudy, path: ScoredPaths) -> Row:
    gain, zero_mse = path.gain[0], study.calendar.benchmark.mse.mean()
    series = {"r2_oos": gain} | {name: part[0] for name, part in path.parts.items()}
    with np.errstate(all="ignore"):
        errors = {f"{name}_se": newey_west_error(s) / zero_mse for name, s in series.items()}
    return {name: path.metrics[name][0] for name in series} | errors


def _sharpe_ratios(study: ScoredStudy, pick: Pick) -> Row:
    row = {}
    for spread in portfolios(study).filter(portfolio="H-L", **pick.labels).iter_rows(named=True):
        name = "sharpe" if spread["weighting"] == "equal" else "value_sharpe"
        for net, error in itertools.product(("", "net_"), ("", "_se")):
            row[f"{net}{name}{error}"] = spread[f"{net}sharpe{error}"]
    return row


def _matters_most(study: ScoredStudy, model: str) -> Row:
    """What moves selection most across a grid, or the validation loss in a search."""
    shares = importance(study, metric="r2_from_selection").filter(model=model)
    column = "rank_share" if shares["rank_share"].count() else "share"
    top = shares.drop_nulls(column).sort(column, descending=True, maintain_order=True).head(1)
    return (
        {"matters_most": top["hyperparameter"][0], "matters_share": top[column][0]}
        if len(top)
        else {}
    )


def _answer(study: ScoredStudy, row: Row, model: str) -> str:
    """The row in one sentence."""
    if row["skill"] == "yes":
        matters = (
            f"; in {model}, {row['matters_most']} matters most" if "matters_most" in row else ""
        )
        return f"There is skill: {row['reason']}{matters}."
    if row["skill"] == "failed":
        return f"This model has no result, since {row['reason'].rstrip('.')}."
    if row["skill"] == "unclear":
        return f"Skill is unclear: {row['reason']}."
    of_mean = study.calendar.mean_r2()
    if of_mean is None or of_mean <= 0 or not row["tried"]:
        return f"No skill was found: {row['reason']}."
    return (
        f"No skill was found: {row['reason']}; the mean return alone has an R² of "
        f"{format_r2(of_mean)}."
    )


def _robustness(study: ScoredStudy, row: Row) -> str:
    """A second sentence for a finished study that sweeps designs or rules."""
    if not is_swept(study) or row["specifications"] < 2 or study.progress[0] < study.progress[1]:
        return ""
    return (
        f" The long-short return has a t above 1.96 in {row['holds_share']:.0%} of "
        f"{row['specifications']:,} specifications, and in {row['net_holds_share']:.0%} after "
        "costs."
    )
