"""Every figure of the report by name, for notebooks and papers. The app's pages draw them."""

from collections.abc import Iterator, Mapping
from typing import Any

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from hyperlens.common.errors import InputError
from hyperlens.common.text import listed, suggest
from hyperlens.results import Results
from hyperlens_dashboards.figures.style import escape_label
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Chart, Fold, Part
from hyperlens_dashboards.pages.registry import PAGES
from hyperlens_dashboards.pages.sensitivity import boxes_and_cssed
from hyperlens_dashboards.pages.study import ShownStudy

# The names of each page's figures.
_ON_PAGE = {
    "": "r2_parts models",
    "sensitivity": "boxes pair_map importance sparsity depth",
    "specifications": "specification_curve forks",
    "remedies": "remedies",
    "over-time": "cssed validated_cssed choices coefficients",
    "searches": "trials convergence",
    "cross-section": "r2_by_decile r2_by_year firm_percentiles firm_violins "
    "firms_by_size correlations",
    "portfolios": "returns_by_quantile long_short legs quantile_returns",
    "coming-month": "coming_month track_record",
    "features": "feature_importance importance_by_period rolling_importance effects "
    "two_way_effects subsets",
    "volatility": "calibration volatility_by_year risk_return risk_return_slope double_sorts",
    "intervals": "intervals standard_errors",
    "allocations": "allocations participation",
    "data": "firms_by_month return_histogram missing_values feature_correlations",
}
FIGURES = {name: path for path, names in _ON_PAGE.items() for name in names.split()}
_OF_ALL_MODELS = {"boxes": "models", "cssed": "validated_cssed"}  # What they are without a model.


def charts_in(parts: list[Part]) -> Iterator[Chart]:
    """The charts among these parts, the folded ones too."""
    for part in parts:
        if isinstance(part, Fold):
            yield from charts_in(part.parts)
        elif isinstance(part, Chart):
            yield part


def figure(results: Results, name: str, options: Mapping[str, Any]) -> go.Figure:
    """The figure of this name. An option that is left out takes its first value that has one."""
    if not isinstance(name, str) or name not in FIGURES:
        raise InputError(f"there is no figure {name!r}. {suggest(name, FIGURES)}")
    study, given = ShownStudy(results), {k: v for k, v in options.items() if v is not None}
    query = {
        key: list(map(str, value if isinstance(value, list | tuple) else [value]))
        for key, value in given.items()
    }
    model = next(iter(query.get("model", ())), None)
    # A search has no grid to draw, only what it picked.
    is_search = model in study.models and model not in study.grids
    if study.lengths and (model is None or (name == "cssed" and is_search)):
        name = _OF_ALL_MODELS.get(name, name)
    view, charts = _drawn(study, name, query)
    others = {key: values[0] for key, values in query.items() if key not in view.offered and values}
    only_model = None if "model" in charts[0].keys else others.pop("model", None)
    for key, value in others.items():
        if key not in charts[0].keys:
            known = [*view.offered, *charts[0].keys]
            raise InputError(f"figure {name!r} takes no {key!r}. {suggest(key, known)}")
        _check(name, key, value, list(dict.fromkeys(str(chart.keys[key]) for chart in charts)))
        charts = [chart for chart in charts if str(chart.keys[key]) == value]
    chart, in_panels = charts[0], name == "boxes" and len(charts) > 1
    drawn = _panels(charts) if in_panels else _checked(chart.figure)
    if only_model is not None:
        _check(name, "model", only_model, list(study.models))
        _keep_model(drawn, name, only_model, study)
    title = chart.title.rpartition(" by ")[0] + " by hyperparameter" if in_panels else chart.title
    caption = (
        chart.caption.replace(f"fixes {chart.keys.get('hyperparameter')}", "fixes one")
        if in_panels
        else chart.caption
    )
    drawn.layout.update(
        title={"text": escape_label(title), "x": 0.01, "y": 0.98}, meta={"caption": caption}
    )
    drawn.layout.update(
        template="none", margin={"t": drawn.layout.margin.t + 34}, height=drawn.layout.height + 34
    )
    return drawn


def _checked(drawn: go.Figure) -> go.Figure:
    """A copy that checks what is done to it, which the pages' figures do not."""
    return go.Figure(
        [trace.to_plotly_json() for trace in drawn.data], drawn.layout.to_plotly_json()
    )


def _check(name: str, key: str, value: str, offered: list[str]) -> None:
    if value not in offered:
        raise InputError(f"figure {name!r} has no {key} {value!r}. {suggest(value, offered)}")


def _drawn(study: ShownStudy, name: str, query: dict[str, list[str]]) -> tuple[View, list[Chart]]:
    """The page with this figure, and its charts of that name: of the first model that has any."""
    model = next(iter(query.get("model", ())), "")
    if name == "boxes" and model in study.models and model not in study.varied_grids:
        charts = list(charts_in(boxes_and_cssed(study, model)))  # Its one dot, or what it picked.
        if charts:
            return View(query, offered={"model": [model]}), charts[:1]
    searched = name == "importance" and model in study.models and model not in study.grids
    page = next(page for page in PAGES if page.path == ("searches" if searched else FIGURES[name]))
    asked = [query]
    for attempt in asked if page.applies(study) else ():
        page.fill(view := View(attempt), study)
        for key in view.offered.keys() & query.keys():
            for value in query[key]:
                _check(name, key, value, view.offered[key])
        if charts := [chart for chart in charts_in(view.parts) if chart.name == name]:
            return view, charts
        if "model" not in attempt:
            asked += [query | {"model": [other]} for other in view.offered.get("model", [])[1:]]
    whose = f" for {listed(query['model'])}" if "model" in query else ""
    raise InputError(
        f"this study has no figure {name!r}{whose}. docs/gallery.md says what each figure needs."
    )


def _keep_model(drawn: go.Figure, name: str, model: str, study: ShownStudy) -> None:
    """Take the other models' lines out of a figure that has a line for each."""
    if not any(
        trace.name == escape_label(model) and trace.type == "scatter" for trace in drawn.data
    ):
        raise InputError(
            f"figure {name!r} has no line of model {model!r} alone. Leave the model out."
        )
    others = {escape_label(other) for other in study.models if other != model}
    drawn.data = [trace for trace in drawn.data if trace.name not in others]


def _panels(charts: list[Chart]) -> go.Figure:
    """Box plots of the same values side by side, on one vertical axis."""
    first = charts[0].figure.layout.to_plotly_json()
    widths = [len(chart.figure.layout.xaxis.tickvals) + 1 for chart in charts]
    panels = make_subplots(
        1, len(charts), shared_yaxes=True, column_widths=widths, horizontal_spacing=0.02
    )
    panels.update_layout(
        {key: value for key, value in first.items() if key not in ("xaxis", "template")}
    )
    for column, chart in enumerate(charts, 1):
        panel = _checked(chart.figure)
        panels.add_traces(panel.data, rows=1, cols=column)
        panels.update_xaxes(panel.layout.xaxis, col=column)
        panels.update_yaxes(first["yaxis"] | ({"title": None} if column > 1 else {}), col=column)
    return panels
