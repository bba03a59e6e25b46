"""The page "What if": what a researcher who searched only part of a grid would have reported."""

from typing import Any
from urllib.parse import urlencode

import polars as pl

from hyperlens.common.text import format_value
from hyperlens.results import ModelRecord, columns_of
from hyperlens_dashboards.catalogue.scope import PICK, scoped
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.over_time import compared_cssed
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import SCORE_LABELS, table_of
from hyperlens_dashboards.pages.choosing import choose_model, choose_pick
from hyperlens_dashboards.pages.protocol import Page, Question
from hyperlens_dashboards.pages.what_if import earlier_studies

_REPORTED = ("r2_oos", "r2_from_selection", "dm", "cssed", "rank_ic", "sharpe")


def _models_with_a_choice(study: ShownStudy) -> list[str]:
    return [n for n in study.varied_grids if n in study.picked_models and study.models[n].varied]


def _fill(view: View, study: ShownStudy) -> None:
    subject = choose_pick(view, choose_model(view, study, _models_with_a_choice(study)))
    study, name, months = subject.study, subject.model, subject.validation
    model, levels = study.models[name], study.grids[name].levels
    design = study.design.labels
    view.lead = (
        "Tick the values that a researcher might have searched, and see what they would have "
        "reported."
    )
    ticked = {
        key: view.many(f"v.{key}", key, {value: format_value(value, 3) for value in levels[key]})
        for key in model.varied
    }
    _offer_presets(view, model, months, {key: design[key] for key in study.details.design_levels})
    if not all(ticked.values()):
        view.notes.append("Tick at least one value of each hyperparameter.")
        return
    left = sum(all(c.values[key] in ticked[key] for key in ticked) for c in model.configs)
    if not left:
        view.notes.append("No configuration has this combination of values. Tick more.")
        return
    picks = {
        "the ticked values": study.results.validate(name, months, where=ticked, design=design),
        _everything(model): study.results.validate(name, months, design=design),
    }
    counts = left, len(model.configs)
    rows = [
        {"searched": searched, "configurations": count, **pick.metrics}
        for (searched, pick), count in zip(picks.items(), counts, strict=True)
    ]
    reported = pl.DataFrame(rows)["searched", "configurations", "status", *_REPORTED]
    curves = {
        searched: (pick.cssed["cssed"].to_numpy(), pick.cssed["cssed_selection"].to_numpy())
        for searched, pick in picks.items()
    }
    chosen = picks["the ticked values"].selected
    scores = table_of(
        "What they would have reported",
        reported,
        columns_of("validated"),
        "",
        1,
        **SCORE_LABELS,
    )
    view.parts = scoped(
        subject,
        PICK,
        *scoped(subject, PICK.of_metric("sharpe"), scores),
        *compared_cssed("{}", study.details.calendar, curves, study.colours[name]),
        table_of(
            "Chosen at each refit",
            chosen.select("refit", *(key for key in model.varied if key in chosen)),
            {},
        ),
    )


def _offer_presets(view: View, model: ModelRecord, months: int, design: dict[str, Any]) -> None:
    chosen: dict[str, Any] = (
        view.shared_query | design | {"model": model.name, "validation": months}
    )
    links = {_everything(model).capitalize(): "?" + urlencode(chosen, doseq=True)}
    for earlier in earlier_studies.STUDIES:
        if model.family not in earlier.families:
            continue
        common = earlier_studies.overlap(earlier, model)
        query = {"validation": common.validation_months or months, "preset": earlier.name}
        ticks = {f"v.{key}": values for key, values in common.where.items()}
        links[earlier.name] = "?" + urlencode(chosen | query | ticks, doseq=True)
        if view.asked("preset") == earlier.name:
            gaps = "; ".join(common.gaps)
            coverage = f"It does not cover: {gaps}." if gaps else "It covers all of it."
            view.notes.append(
                f"The grid of {earlier.name}, as far as this study has it. {coverage}"
            )
    view.link_rows["Presets"] = links


WHAT_IF = Page(
    path="what-if",
    title="What if",
    question=Question.DELIVERED,
    fill=_fill,
    applies=_models_with_a_choice,
    needs="a model that has a pick, and several configurations to choose from",
)


def _everything(model: ModelRecord) -> str:
    return "all that was tried" if model.coverage else "the full grid"
