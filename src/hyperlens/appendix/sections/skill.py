"""The section on whether there is skill, and on how much of it is left to a trader."""

from collections.abc import Iterator

import polars as pl

from hyperlens.appendix.draft import ALL, Draft, WantedFigure, all_named, named
from hyperlens.common.significance import SIGNIFICANCE
from hyperlens.tables.forecasts.resampling import LEAST_MONTHS
from hyperlens.tables.forecasts.rules import SMALL_FIRMS

_OF_THE_SCORECARD = (
    "tried skill_p pick_p r2_oos r2_from_selection information information_t sharpe net_sharpe "
    "value_sharpe net_value_sharpe sharpe_bound detectable_sharpe specifications holds_share "
    "net_holds_share"
)


def hurdles_and_haircuts(draft: Draft) -> Iterator[str]:
    """Yield the paragraphs on the test of skill, on the further hurdles, and on the haircuts."""
    scorecard, hurdles, haircuts = map(draft.results.table, ("scorecard", "hurdles", "haircuts"))
    draft.define_all("scorecard", scorecard, ["model"], _OF_THE_SCORECARD)
    draft.define_all("hurdles", hurdles, ["model", "hurdle"], "p estimate")
    draft.define_all("haircuts", haircuts, ["model", "step"], "sharpe sharpe_se")
    if len(draft.details.models) == 1 and not draft.left_out:
        scorecard, hurdles = (rows.filter(pl.col("model") != ALL) for rows in (scorecard, hurdles))
    level = draft.fact("level", round(100 * SIGNIFICANCE))
    yield (
        r"A forecast's \emph{information} is the monthly return to one standard deviation of it "
        "across firms. The test of skill asks whether any forecast that was tried has information "
        "beyond its exposure to the market. It is the test of superior predictive ability of "
        r"\citet{hansen2005}, with the bootstrap of \citet{politis1994}. Standard errors follow "
        rf"\citet{{newey1987}}, and tests are at the level of {level}\%."
    )
    yield " ".join(_skill(draft, draft.study_table("scorecard", scorecard)))
    if hurdles["p"].count():
        yield " ".join(_hurdles(draft, draft.study_table("hurdles", hurdles)))
    if haircuts["sharpe"].count():
        yield " ".join(_haircuts(draft, draft.study_table("haircuts", haircuts)))
        note = (
            "Each line follows one model's annualised Sharpe ratio through the table's steps. The "
            "shaded steps use hindsight, and a bar is one standard error on each side."
        )
        draft.figure("haircuts", WantedFigure("haircuts", {}, "The haircuts", note))
    if "size" not in draft.details.manifest.study["data"] and not _has_value_weights(draft):
        draft.lacking["value weights, and results without small firms"] = "data.size"


def _has_value_weights(draft: Draft) -> bool:
    return bool(draft.rows("haircuts", step="value_weighted")["sharpe"].count())


def _skill(draft: Draft, table: str) -> Iterator[str]:
    if draft.value("scorecard", "skill_p", model=ALL) is None:
        few = len(draft.details.calendar.months) < LEAST_MONTHS
        why = "the test period is too short" if few else "no usable forecast tells firms apart"
        yield f"Skill cannot be tested here, because {why}. {table} only describes the forecasts."
        return
    p = draft.p("scorecard", "skill_p", model=ALL)
    skilled = [m for m in draft.models if draft.value("scorecard", "skill", model=m) == "yes"]
    if draft.has_skill:
        yield f"Allowing for all that was tried, the study finds skill ({p}; {table})."
        if len(draft.models) > 1 or draft.left_out:
            shown = " of those shown" if draft.left_out else ""
            where = f"in {all_named(skilled)}" if skilled else f"in no model{shown}"
            yield f"Model by model, it is found {where}."
        return
    yield f"Allowing for all that was tried, the study finds no significant skill ({p}; {table})."
    if skilled:
        yield (
            f"The test of {all_named(skilled)} alone is significant, but it does not allow for the "
            "other models."
        )
    if draft.value("scorecard", "detectable_sharpe", model=ALL) is not None:
        detectable = draft.number("scorecard", "detectable_sharpe", model=ALL)
        yield (
            "That does not prove that there is none: a search of this size, over these months, "
            f"would reliably find only a true Sharpe ratio of {detectable} or more."
        )


def _claims(draft: Draft) -> dict[str, str]:
    """What a pick has if it passes each further hurdle."""
    small = draft.fact("small_firms", SMALL_FIRMS)
    return {
        "delivered": "significant information",
        "large_firms": rf"significant information without the smallest {small}\% of firms",
        "new": "significant information beyond its baselines",
        "net": "a significant mean return after costs",
    }


def in_short(draft: Draft) -> str:
    """Return the paragraph that opens the appendix: whether there is skill, and where it stops."""
    if draft.value("scorecard", "skill_p", model=ALL) is None:
        return "This study cannot test whether its forecasts have skill. It only describes them."
    lead, p = "Allowing for all that was tried,", draft.p("scorecard", "skill_p", model=ALL)
    if not draft.has_skill:
        return f"{lead} this study finds no significant skill in forecasting returns ({p})."
    sentence = f"{lead} this study finds skill in forecasting returns ({p})."
    if (hurdle := draft.value("scorecard", "stops_at", model=ALL)) is None:
        return sentence
    forecast = "forecast" if draft.validation is None else "validated forecast"
    judged = " that can be judged" if _passes_over(draft, hurdle) else ""
    return (
        f"{sentence} But no model's {forecast}{judged} has "
        f"{_claims(draft)[hurdle]} ({draft.p('hurdles', 'p', model=ALL, hurdle=hurdle)})."
    )


def _hurdles(draft: Draft, table: str) -> Iterator[str]:
    if not draft.has_skill:
        yield (
            f"{table} gives the further hurdles, which are about each model's pick. Since the "
            "first is not passed, none of them is taken as evidence."
        )
        return
    yield f"{table} gives the further hurdles, which are about each model's pick."
    for hurdle, claim in _claims(draft).items():
        passed = draft.value("hurdles", "passed", model=ALL, hurdle=hurdle)
        p = draft.p("hurdles", "p", model=ALL, hurdle=hurdle)
        if passed is None:
            yield f"Whether any pick has {claim} cannot be judged."
        elif passed:
            model = draft.value("hurdles", "of_model", model=ALL, hurdle=hurdle)
            yield f"The pick of {named(model)} has {claim} ({p})."
        else:
            yield (
                f"No pick that can be judged has {claim} ({p})."
                if _passes_over(draft, hurdle)
                else f"No pick has {claim} ({p})."
            )
    if len(draft.models) > 1 or draft.left_out:
        yield "These tests allow for the picks of all models, and name only the strongest."


def _passes_over(draft: Draft, hurdle: str) -> bool:
    """Whether the test of all models leaves some pick out."""
    if hurdle == "new" and draft.details.manifest.study.get("baselines", {}).get("models"):
        return True
    return any(
        draft.value("hurdles", "passed", model=m, hurdle=hurdle) is None for m in draft.models
    )


def leading_model(draft: Draft) -> str:
    """Return the model whose figures the text quotes: that with the strongest pick, if shown."""
    rows = draft.results.table("scorecard").filter(pl.col("model").is_in(draft.models))
    leader = draft.value("scorecard", "validated_model", model=ALL)
    if leader in draft.models:
        return str(leader)
    return str(rows.sort("information_t", descending=True, nulls_last=True)["model"][0])


def _haircuts(draft: Draft, table: str) -> Iterator[str]:
    yield f"{table} follows the Sharpe ratio of the top decile minus the bottom."
    model = leading_model(draft)

    def ratio(step: str) -> str | None:
        is_known = draft.value("haircuts", "sharpe", model=model, step=step) is not None
        return draft.number("haircuts", "sharpe", model=model, step=step) if is_known else None

    if (best := ratio("best")) is not None:
        yield f"For {named(model)}, it is {best} for the best forecast in hindsight."
    if (picked := ratio("validated")) is not None:
        yield f"Its pick has {picked}." if best else f"The pick of {named(model)} has {picked}."
        large, value, net = map(ratio, ("large_firms", "value_weighted", "net"))
        if large and value and net:
            yield (
                f"That becomes {large} without small firms, {value} with value weights too, and "
                f"{net} after costs as well."
            )
        elif net:
            yield f"After costs, that becomes {net}."
    if not draft.has_skill:
        yield "Without evidence of skill, these ratios may all be luck."
