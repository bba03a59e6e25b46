"""The section of box plots and CSSED curves."""

from collections.abc import Iterator

from hyperlens.appendix.draft import Draft, WantedFigure, all_named, file_part, named
from hyperlens.common.columns import Unit

_BOXES = (
    "A box spans the middle half of the configurations, and its line is their median. Each dot is "
    "one configuration, and a hollow one gives all firms the same forecast. The dashed line is the "
    "$R^2$ of the mean return alone."
)
_CSSED = (
    "CSSED is the cumulative sum of the squared error that a forecast saves on a forecast of zero. "
    "It rises in the months in which the forecast does better."
)


def hyperparameters(draft: Draft) -> Iterator[str]:
    """Yield the paragraphs on the spread of R² across each grid."""
    summary = draft.results.table("summary")
    draft.define_all("summary", summary, ["model"], "configs r2_worst r2_median r2_best")
    varied = [name for name, grid in draft.details.grids.items() if grid.levels]
    table = f" ({draft.study_table('summary', summary)})" if len(summary) else ""
    lead = f"The out-of-sample $R^2$ is measured against a forecast of zero{table}."
    if (of_mean := draft.details.calendar.mean_r2()) is not None:
        lead += (
            " The mean return of all firms, as known at each refit, has an $R^2$ of "
            rf"{draft.fact('r2_of_the_mean', of_mean, Unit.R2)}\% by itself. So an $R^2$ above "
            "zero does not show that a model tells firms apart."
        )
    yield lead
    _add_figures(draft, varied)
    if not varied:
        if not draft.left_out:
            draft.lacking["box plots by hyperparameter"] = "a model's grid, with several values"
        yield "No model here has a grid with several configurations."
    if sentences := [sentence for name in varied for sentence in _of_a_grid(draft, name)]:
        yield " ".join(sentences)
    failed = [
        name for name in draft.models if draft.value("scorecard", "skill", model=name) == "failed"
    ]
    if failed := [name for name in failed if name not in varied]:
        yield f"The fits of {all_named(failed)} failed, so there is no result."
    if searched := list(draft.details.manifest.searches):
        yield (
            f"The hyperparameters of {all_named(searched)} are searched anew at each refit, so "
            "there is only a pick, and no grid to draw."
        )
    if varied and not draft.has_skill:
        yield (
            "The next section finds no significant skill, so these differences are no evidence "
            "that any configuration is better than chance."
        )


def _of_a_grid(draft: Draft, model: str) -> Iterator[str]:
    if draft.value("summary", "r2_best", model=model) is None:
        yield f"No configuration of {named(model)} has a usable result."
        return
    count, low, high = (
        draft.number("summary", column, model=model)
        for column in ("configs", "r2_worst", "r2_best")
    )
    picked = ""
    if draft.value("scorecard", "r2_oos", model=model) is not None:
        picked = f", and its pick has {draft.number('scorecard', 'r2_oos', model=model)}"
    record, what = draft.details.models[model], f"configurations of {named(model)}"
    if draft.value("summary", "configs", model=model) != len(record.configs):
        what = f"results of {named(model)}, under each design and any length of early stopping,"
    yield f"The {count} {what} run from {low} to {high}{picked}."
    if record.coverage:
        yield f"That is {record.coverage}."
    leader = draft.value("scorecard", "matters_most", model=model)
    has_skill = draft.has_skill and draft.value("scorecard", "skill", model=model) == "yes"
    if has_skill and leader is not None and len(draft.details.grids[model].levels) > 1:
        yield f"What matters most for how well it tells firms apart is {named(leader)}."


def _add_figures(draft: Draft, varied: list[str]) -> None:
    if draft.validation is not None:
        note = f"{_BOXES} A black mark is what validation picked."
        draft.figure(
            "models", WantedFigure("models", {}, "Out-of-sample $R^2$ of each model", note)
        )
        length, caption = {"validation": draft.validation}, "CSSED of each model's pick"
        draft.figure("cssed", WantedFigure("validated_cssed", length, caption, _CSSED))
        caption = "The part of each pick's CSSED that comes from telling firms apart"
        note = "This leaves out what the mean return and the market's timing add to CSSED."
        wanted = WantedFigure("validated_cssed", length | {"part": "selection"}, caption, note)
        draft.figure("selection-cssed", wanted)
    for model in varied if draft.validation is not None else draft.details.grids:
        part, options = file_part(model), {"model": model}
        coverage = draft.details.models[model].coverage
        of_part = f" The model has {coverage}." if coverage else ""
        if model in varied:
            caption = f"Out-of-sample $R^2$ of {named(model)}, by hyperparameter"
            draft.figure(f"boxes-{part}", WantedFigure("boxes", options, caption, _BOXES + of_part))
        caption = f"CSSED of the configurations of {named(model)}"
        note = f"{_CSSED} The best and the worst configuration are so in hindsight.{of_part}"
        draft.figure(f"cssed-{part}", WantedFigure("cssed", options, caption, note))
