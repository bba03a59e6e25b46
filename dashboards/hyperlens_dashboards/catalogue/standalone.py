"""One figure by name and options, with its title and caption, for notebooks and papers."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import plotly.graph_objects as go

from hyperlens.common.errors import InputError
from hyperlens.common.text import suggest, without_backticks
from hyperlens.results import StudyResults
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.registry import FIGURES
from hyperlens_dashboards.catalogue.spec import FigureSpec
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.panels import validating_copy
from hyperlens_dashboards.figures.style import escape_label
from hyperlens_dashboards.layout.parts import Chart

_TITLE_HEIGHT, _LINE_HEIGHT, _SCOPE_WIDTH = 34, 15, 110  # Two in pixels, and one in characters.
_TITLE_PLACE = {"y": 1, "yanchor": "top", "pad": {"t": 22}}


def standalone_figure(results: StudyResults, name: str, options: Mapping[str, Any]) -> go.Figure:
    """Return the figure of this name. Without a model, it is of the first that has the figure."""
    if not isinstance(name, str) or name not in FIGURES:
        raise InputError(f"there is no figure {name!r}. {suggest(name, FIGURES)}")
    study = ShownStudy(results)
    given = {key: _texts(value) for key, value in options.items() if value not in (None, [], ())}
    model = given["model"][0] if "model" in given else None
    spec = FIGURES[name].stand_in(study, model) or FIGURES[name]
    for candidate in _models_to_try(spec, study, model) if spec.applies(study) else ():
        subject, unused = _subject(spec, Subject(study, candidate), given)
        if spec.takes_rule:
            subject = _traded(subject, options, unused)
        if (drawn := _draw(spec, subject, unused)) is not None:
            return drawn
    whose = "" if model is None else f" for {model}"
    if spec.takes_rule and spec.applies(study) and given.keys() & {"rule", "period"}:
        raise InputError(
            f"figure {spec.name!r} has nothing to show under this rule and period. It needs two "
            "months with firms in each leg. Try more months, fewer quantiles or more firms."
        )
    raise InputError(
        f"this study has no figure {spec.name!r}{whose}. docs/gallery.md says what it needs."
    )


def _texts(value: Any) -> list[str]:
    return list(map(str, value if isinstance(value, list | tuple) else [value]))


def _checked(spec: FigureSpec, key: str, value: str, offered: Sequence[Any]) -> Any:
    """The offered value that is written like this."""
    by_text = {str(each): each for each in offered}
    if value not in by_text:
        raise InputError(f"figure {spec.name!r} has no {key} {value!r}. {suggest(value, by_text)}")
    return by_text[value]


def _models_to_try(spec: FigureSpec, study: ShownStudy, model: str | None) -> Sequence[str]:
    if spec.models is None:
        return [""]
    offered = spec.models(study)
    return [_checked(spec, "model", model, offered)] if model is not None and offered else offered


def _subject(
    spec: FigureSpec, subject: Subject, given: Mapping[str, list[str]]
) -> tuple[Subject, dict[str, str]]:
    """The subject with the figure's options applied, and those given that it does not have."""
    unused, study = {key: values[0] for key, values in given.items()}, subject.study
    if spec.models is not None:
        unused.pop("model", None)
    for option in spec.options:
        choices, default = list(option.choices(subject)), option.default(subject)
        if option.key in unused:
            default = _checked(spec, option.key, unused.pop(option.key), choices)
        if choices:
            subject = replace(subject, **{option.key: default or choices[0]})
    if spec.takes_design:
        levels = study.details.design_levels.items()
        labels = {
            key: _checked(spec, key, unused.pop(key), values)
            for key, values in levels
            if key in unused
        }
        subject = replace(subject, study=study.with_design(labels))
    if spec.takes_years and "years" in unused:
        del unused["years"]
        offered = [int(month[:4]) for month in study.details.calendar.months]
        years = [_checked(spec, "years", year, offered) for year in given["years"]]
        subject = replace(subject, years=(min(years), max(years)))
    return subject, unused


def _traded(subject: Subject, options: Mapping[str, Any], unused: dict[str, str]) -> Subject:
    """The subject with any rule and period of these options, which leave the `unused` ones."""
    portfolios = subject.study.details.portfolios
    if unused.pop("period", None) is not None:
        subject = replace(subject, period=portfolios.find_period(options["period"]))
    if unused.pop("rule", None) is not None:
        if options.get("weighting") is not None:
            raise InputError("weighting: it is part of the rule. Write it there: weighting=value.")
        subject = replace(subject, rule=portfolios.find_rule(options["rule"]))
    return subject


def _draw(spec: FigureSpec, subject: Subject, unused: dict[str, str]) -> go.Figure | None:
    """The chart whose keys have the `unused` options' values. None if there is no chart at all."""
    charts = spec(subject)
    keys = charts[0].keys if charts else {}
    only_model = None if "model" in keys else unused.pop("model", None)
    for key, value in unused.items() if charts else ():
        if key not in keys:
            known = [*spec.option_keys, *keys]
            raise InputError(f"figure {spec.name!r} takes no {key!r}. {suggest(key, known)}")
        wanted = _checked(spec, key, value, [chart.keys[key] for chart in charts])
        charts = [chart for chart in charts if chart.keys[key] == wanted]
    merged = spec.merge(subject, charts)
    if (chart := spec.labelled(merged, subject) if merged else next(iter(charts), None)) is None:
        return None
    drawn = _titled(chart)
    if only_model is not None:
        _keep_model(spec, drawn, only_model, list(subject.study.models))
    return drawn


def _titled(chart: Chart) -> go.Figure:
    drawn, lines = validating_copy(chart.figure), textwrap.wrap(chart.scope, _SCOPE_WIDTH)
    subtitle = {"text": "<br>".join(map(escape_label, lines)), "font": {"size": 11}}
    room = _TITLE_HEIGHT + _LINE_HEIGHT * len(lines)
    drawn.layout.update(
        title={"text": escape_label(chart.title), "x": 0.01}
        | _TITLE_PLACE
        | {"subtitle": subtitle},
        meta={"caption": without_backticks(f"{chart.caption} {chart.scope}.")},
        template="none",
        margin={"t": drawn.layout.margin.t + room},
        height=drawn.layout.height + room,
    )
    return drawn


def _keep_model(spec: FigureSpec, drawn: go.Figure, model: str, models: list[str]) -> None:
    """Take the other models' lines out of a figure that has a line for each."""
    label = escape_label(_checked(spec, "model", model, models))
    # A line whose name is shortened has the whole of it as its `meta`.
    if not any(
        (trace.meta or trace.name) == label and trace.type == "scatter" for trace in drawn.data
    ):
        raise InputError(
            f"figure {spec.name!r} has no line of model {model!r} alone. Leave the model out."
        )
    others = {escape_label(other) for other in models if other != model}
    drawn.data = [trace for trace in drawn.data if (trace.meta or trace.name) not in others]
