"""A row of the scorecard in words: how far the model gets, or what was ruled out."""

import polars as pl

from hyperlens.common.significance import ONE_SIDED_T
from hyperlens.common.text import format_r2, listed
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.forecasts.failures import failed_models
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.haircuts import haircuts
from hyperlens.tables.skill.hurdles import hurdles_of, terms_of_net
from hyperlens.tables.skill.tests import skill_of
from hyperlens.tables.skill.warnings import warnings
from hyperlens.tables.trading.specifications import is_swept, specifications

_CENTURY = 1200  # In months.


def answer(study: ScoredStudy, row: Row, model: str | None) -> str:
    """The answer for one model, or with None for the whole study."""
    sentences = [_finding(study, row, model)]
    if row["skill"] != "yes" and "sharpe_bound" in row:
        sentences.append(_limits(row, len(study.calendar.months)))
    if model is None:
        skilled = [name for name in study.models if skill_of(study, name).verdict == "yes"]
        if skilled and row["skill"] != "yes":
            sentences.append(f"Each tested by itself, these have skill: {listed(skilled, 3)}.")
        if failed := failed_models(study):
            sentences.append(f"These failed, and have no result: {listed(failed, 3)}.")
    warned = dict.fromkeys(warnings(study).filter(kind="decay")["model"])
    if decayed := [name for name in warned if model in (None, name)]:
        sentences.append(
            f"The track record is doing worse than the backtest: {listed(decayed, 3)}."
        )
    if is_swept(study) and row["specifications"] > 1 and study.progress[0] == study.progress[1]:
        is_long_short = set(specifications(study)["side"]) == {"long_short"}
        whose = "long-short" if is_long_short else "portfolio's"
        sentences.append(
            f"The {whose} return has a t above 1.96 in {row['holds_share']:.0%} of "
            f"{row['specifications']:,} specifications, and in {row['net_holds_share']:.0%} after "
            "costs."
        )
    return " ".join(sentences)


def _finding(study: ScoredStudy, row: Row, model: str | None) -> str:
    if row["skill"] == "yes":
        return f"There is skill ({skill_of(study, model).evidence}), {_progress(study, model)}."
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


def _progress(study: ScoredStudy, model: str | None) -> str:
    """The clause that says where a model with skill stops."""
    own = hurdles_of(study, model)
    if len(missed := own.filter(passed=False)):
        terms = (
            terms_of_net(study) if study.has_aggregates else ""
        )  # First screens give them apart.
        return f"but {missed['note'][0].removesuffix(terms)}"
    judged, open_ones = own.filter("passed")["hurdle"], own.filter(pl.col("passed").is_null())
    if len(judged) == 1:
        return "but there is no pick to judge"
    what = "every hurdle"
    if len(open_ones):
        unjudged = " and ".join(open_ones["hurdle"])
        what = f"{len(judged)} of the {len(own)} hurdles ({unjudged} cannot be judged)"
    if model is not None:
        return f"and {model} passes {what}{_last_haircut(study, model)}"
    passing = [
        name
        for name in study.models
        if set(judged) <= set(hurdles_of(study, name).filter("passed")["hurdle"])
    ]
    if not passing:
        return "and each hurdle is passed by some model, but no one model passes them all"
    if len(passing) > 1:
        clause = f"and these pass {what}: {listed(passing, 5)}"
        if all(_last_haircut(study, name) for name in passing):
            clause += ", though none has a significant Sharpe ratio after the last haircut"
        return clause
    return f"and {passing[0]} passes {what}{_last_haircut(study, passing[0])}"


def _last_haircut(study: ScoredStudy, model: str) -> str:
    """A caution for a pick that passes every hurdle with equal weights, but not much more."""
    steps = {row["step"]: row for row in haircuts(study).filter(model=model).to_dicts()}
    if None in (steps["value_weighted"]["sharpe"], steps["net"]["sharpe"]):
        return ""
    if steps["net"]["sharpe"] > ONE_SIDED_T * steps["net"]["sharpe_se"]:
        return ""
    return (
        f", though its Sharpe ratio of {steps['validated']['sharpe']:z.2f} falls to "
        f"{steps['net']['sharpe']:z.2f} in larger firms, value-weighted and after costs"
    )


def _limits(row: Row, months: int) -> str:
    """What a search that found nothing rules out, and what it could have found."""
    bound = max(row["sharpe_bound"], 0)  # Any lower, and the opposite portfolios would seem to pay.
    sentence = (
        f"A long-short Sharpe ratio above {bound:.2f} is ruled out, and one of "
        f"{row['detectable_sharpe']:.2f} would probably have been found"
    )
    if (more := row.get("months_needed", 0) - months) <= 0:
        return f"{sentence}."
    wait = f"about {more:,} more months" if more < _CENTURY else "over a century more"
    return f"{sentence}; confirming the de-biased best would take {wait}."
