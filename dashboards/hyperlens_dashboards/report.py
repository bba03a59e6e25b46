"""The report: one HTML file that needs no server and no network."""

import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
import polars as pl
from plotly.offline import get_plotlyjs

from hyperlens.errors import counted
from hyperlens.spec.space import Range
from hyperlens.store.manifest import ModelRecord
from hyperlens.store.model import ModelResults
from hyperlens.store.results import Results
from hyperlens_dashboards import data, over_time, searches, sensitivity, style, tables
from hyperlens_dashboards.style import Chart
from hyperlens_dashboards.tables import Table


@dataclass(frozen=True)
class Section:
    title: str
    lead: str
    parts: list[Chart | Table]
    colour: str | None = None


def render_report(results: Results) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.tests["chart"] = lambda part: isinstance(part, Chart)
    environment.filters["plotly"] = lambda figure: json.loads(figure.to_json())
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    manifest, calendar = results._manifest, results._calendar
    return environment.from_string(template).render(
        manifest=manifest,
        test=f"{calendar.months[0]} to {calendar.months[-1]}",
        test_rows=int(calendar.benchmark.firms.sum()),
        refits=counted(len(calendar.refits), "refit"),
        alarms=data.alarms(manifest.data),
        sections=_sections(results),
        plotly=get_plotlyjs(),
    )


def _sections(results: Results) -> list[Section]:
    models, validated = results._models, results.table("validated")
    colours, configs = style.colours(models), results.table("configs")
    grids = {name: sensitivity.labelled(configs, model.record) for name, model in models.items()}
    oracle = (results.oracle() or {}).get("r2_oos")
    overview: list[Chart | Table] = [sensitivity.side_by_side(grids, validated, colours, oracle)]
    if len(configs):
        overview.append(tables.summary_table(results.table("summary")))
    sections = [
        Section("Overview", "How much of the R² is the choice of hyperparameters?", overview)
    ]
    if len(validated):
        curves = (
            over_time.validated_cssed(list(models.values()), months, colours)
            for months in validated["validation_months"].unique().sort()
        )
        lead = "What a researcher would have got by choosing on the months before each refit."
        parts: list[Chart | Table] = [*tables.validated_tables(validated), *filter(None, curves)]
        sections.append(Section("Validation", lead, parts))
    for name, model in models.items():
        charts = _model_charts(results, model, grids[name], colours[name])
        sections.append(Section(name, _settings(model.record), [*charts], colours[name]))
    record = results._manifest.data
    return [*sections, Section("Data", data.describe(record), data.parts(record))]


def _model_charts(
    results: Results, model: ModelResults, rows: pl.DataFrame, colour: str
) -> list[Chart]:
    record, charts = model.record, []
    own = pl.col("model") == record.name
    selected = results.table("selected").filter(own).drop_nulls("validation_mse")
    if record.search is not None and len(trials := results.table("trials").filter(own)):
        seed = results._manifest.study["seed"]
        charts.append(searches.trial_map(record.search, trials, selected, seed, colour))
    if len(sensitivity.drawn(rows)):
        charts += [sensitivity.one_fixed(rows, n, colour) for n in sensitivity.dimensions(record)]
        if "alpha" in record.varied and (rows["nonzero_share"] < 1).any():
            charts.append(sensitivity.sparsity(rows, colour))
        charts.append(over_time.grid_cssed(model, rows, colour))
    if len(selected):
        charts += [over_time.choices(model, name, colour) for name in record.varied]
    return charts


def _settings(record: ModelRecord) -> str:
    def shown(value: Any) -> str:
        return f"{value:.4g}" if isinstance(value, float) else str(value).lower()

    def options(values: Any) -> str:
        if isinstance(values, Range):
            return f"{values.low:g} to {values.high:g}" + (" (log scale)" if values.log else "")
        if len(values) > 8:
            return f"{len(values)} values from {shown(values[0])} to {shown(values[-1])}"
        return ", ".join(map(shown, values))

    search, first = record.search, record.configs[0].values
    space: dict[str, Any] = (
        search.space
        if search
        else {
            name: list(dict.fromkeys(config.values[name] for config in record.configs))
            for name in record.varied
        }
    )
    sentences = [f"Family {record.family}."]
    if search is not None:
        sentences.append(f"Optuna, {counted(search.trials, 'trial')} a refit.")
    if search is not None and (prior := search.prior):
        sentences.append(
            f"Prior on {' and '.join(prior.between)}: "
            f"correlation {prior.correlation:g}, kappa {prior.kappa:g}."
        )
    if space:
        sentences.append(
            "Varied: " + "; ".join(f"{k} {options(v)}" for k, v in space.items()) + "."
        )
    if fixed := [f"{name} {shown(value)}" for name, value in first.items() if name not in space]:
        sentences.append(f"Fixed: {'; '.join(fixed)}.")
    return " ".join(sentences)
