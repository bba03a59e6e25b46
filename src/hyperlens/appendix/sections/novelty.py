"""The section on whether the forecasts add to their baselines, and to the known anomalies."""

from collections.abc import Iterator

from hyperlens.appendix.draft import ALL, Draft, WantedFigure, named
from hyperlens.appendix.sections.skill import leading_model
from hyperlens.common.columns import Unit

_ANOMALY_T = 2.5  # The closest are chosen on the same months: see docs/methods.md.


def novelty(draft: Draft) -> Iterator[str]:
    """Yield the paragraphs on the baselines and on the anomalies."""
    rows, anomalies = draft.rows("novelty"), draft.rows("anomalies")
    settings = draft.details.manifest.study.get("baselines", {})
    if not settings.get("models") and not settings.get("features"):
        draft.lacking["novelty beyond another model or one feature"] = (
            "baselines.models or baselines.features"
        )
    if "anomalies" not in settings:
        draft.lacking["alphas against known anomalies"] = "baselines.anomalies"
    if len(rows):
        draft.define_all(
            "novelty", rows, ["model", "kind", "baseline"], "information t p share_kept"
        )
        yield " ".join(_baselines(draft, draft.study_table("novelty", rows)))
        note = (
            "The information of each pick, and what is left of it beyond each baseline. The lines "
            "are confidence intervals, which allow neither for the market nor for the search."
        )
        options = {"validation": draft.validation}
        draft.figure("novelty", WantedFigure("novelty", options, "What is new in each pick", note))
    if len(anomalies):
        together = anomalies.filter(anomaly=ALL)
        draft.define_all("anomalies", together, ["model", "anomaly"], "alpha alpha_t")
        table = draft.study_table("anomalies", anomalies)
        yield " ".join(_anomalies(draft, table))


def _baselines(draft: Draft, table: str) -> Iterator[str]:
    yield (
        f"Each month, each pick is regressed across firms on a baseline. {table} gives the "
        "information of what is left. A linear model has nothing beyond its own features, by "
        "construction."
    )
    passed = draft.value("hurdles", "passed", model=ALL, hurdle="new")
    model = draft.value("hurdles", "of_model", model=ALL, hurdle="new")
    if not draft.has_skill:
        yield "Without evidence of skill, nothing here shows that a forecast is new."
    elif passed is None:
        yield "No pick has a baseline by which it could be judged."
    elif not passed:
        p = draft.p("hurdles", "p", model=ALL, hurdle="new")
        yield f"No pick that can be judged is shown to add to all of its baselines ({p})."
    else:
        p = draft.p("hurdles", "p", model=ALL, hurdle="new")
        yield f"The pick of {named(model)} adds to each baseline by which it is judged ({p})."
        own = {"model": model, "kind": "features", "baseline": "features"}
        if (draft.value("novelty", "share_kept", **own) or 0) > 0:
            share = draft.number("novelty", "share_kept", **own)
            yield (
                f"Beyond a linear function of its own features, it keeps {share} of its "
                "information."
            )


def _anomalies(draft: Draft, table: str) -> Iterator[str]:
    yield (
        rf"Following \citet{{novymarx2023}}, {table} regresses each pick's portfolio on the known "
        "anomalies that are closest to it, and on any factors of the study."
    )
    row = {"model": leading_model(draft), "anomaly": ALL}
    if (t := draft.value("anomalies", "alpha_t", **row)) is None:
        return
    alpha, t_macro = (draft.number("anomalies", name, **row) for name in ("alpha", "alpha_t"))
    yield (
        f"Against those together, the pick of {named(row['model'])} has an alpha of {alpha} a year "
        f"before costs ($t$-statistic~{t_macro})."
    )
    bar = draft.fact("anomaly_t", _ANOMALY_T, Unit.NUMBER)
    if t < _ANOMALY_T:
        yield f"The anomalies are chosen on the same months, so a $t$ under {bar} is no evidence."
    elif not draft.has_skill:
        yield "That does not allow for the search, which found no evidence of skill."
    else:
        yield "This $t$ does not allow for the choice among models."
