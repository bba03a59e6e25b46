"""The app's pages: each reads its settings from the URL and picks its parts."""

from collections.abc import Callable, Sequence
from functools import partial
from urllib.parse import urlencode

import polars as pl

from hyperlens.common.links import runs_page
from hyperlens.common.text import format_value
from hyperlens.results.queries import sub_grid
from hyperlens.store.model import StoredModel
from hyperlens.tables.metrics import scores_of
from hyperlens.tables.picks import ok_picks, validate
from hyperlens.tables.validation import selection_table
from hyperlens_dashboards.figures import over_time, sensitivity
from hyperlens_dashboards.figures.style import METRICS, colours
from hyperlens_dashboards.layout.controls import Page
from hyperlens_dashboards.layout.parts import Part, present, table_of
from hyperlens_dashboards.pages import analysis as analyses
from hyperlens_dashboards.pages import data
from hyperlens_dashboards.pages import overview as tables
from hyperlens_dashboards.pages.descriptions import describe_model
from hyperlens_dashboards.pages.study import Views
from hyperlens_dashboards.pages.what_if import earlier_studies

_LOCAL_MLFLOW = "http://127.0.0.1:5000"
_SCORE_LABELS = {
    "r2_oos": "R²",
    "dm": "DM",
    "cssed": "CSSED",
    "rank_ic": "rank IC",
    "sharpe": "Sharpe",
}


def _model(page: Page, views: Views, names: Sequence[str]) -> StoredModel:
    model = views.study.models[page.one("model", "Model", {name: name for name in names})]
    page.lead = describe_model(model.record)
    return model


def _metric(page: Page) -> str:
    return page.one("metric", "Metric", {key: metric.name for key, metric in METRICS.items()})


def _length(page: Page, views: Views) -> int:
    return page.one(
        "validation", "Validation", {w: f"{w} months" for w in views.lengths}, views.usual_length
    )


def _with_choice(views: Views) -> list[str]:
    return [name for name, grid in views.grids.items() if grid.levels]


def _validatable(views: Views) -> list[str]:
    picked = {pick.name for pick in ok_picks(views.study)}
    return [
        name
        for name in _with_choice(views)
        if name in picked and views.study.models[name].record.varied
    ]


def _searched(views: Views) -> list[str]:
    return views.table("trials")["model"].unique(maintain_order=True).to_list()


def overview(page: Page, views: Views) -> None:
    page.parts = views.overview([_metric(page)]) + present(
        *tables.validated_tables(views.table("validated"))
    )


def sensitivities(page: Page, views: Views) -> None:
    name = _model(page, views, _with_choice(views)).record.name
    metric, months = _metric(page), page.years(views.study.calendar.months)
    charts = views.sensitivity(name, metric, months)
    page.parts = _clicked(page, views, name) + charts
    if charts:
        page.lead += " Click a dot to see that configuration."
        page.parts += views.sparsity(name) + views.corners(name, metric, months)
    else:
        page.notes.append("None of this model's configurations has a result yet.")


def _clicked(page: Page, views: Views, name: str) -> list[Part]:
    asked, rows, grid = page.asked("row") or "", views.configs[name], views.grids[name]
    if not asked.isdecimal() or int(asked) >= len(rows):
        return []
    row, mlflow = rows[int(asked)], views.study.mlflow
    identity = [name, row["config"][0], row["validation_months"][0]]
    for *found, run in mlflow.get("runs", ()):
        if found == identity:
            label = "MLflow" if mlflow["server"] else "MLflow (start it with: hyperlens mlflow DIR)"
            server = mlflow["server"] or _LOCAL_MLFLOW
            address = runs_page(server, mlflow["experiment"], run)
            page.link_rows[label] = {f"The run of {identity[1]}": address}
    curves = {identity[1]: grid.monthly[0][int(asked)].cumsum()}
    shown = row.select("config", *grid.levels, "status", "r2_oos", "dm", "rank_ic", "sharpe")
    return present(
        table_of(
            "The configuration clicked", shown, "Over the whole test period.", 1, **_SCORE_LABELS
        ),
        over_time.compared_cssed(
            "Its CSSED", views.study.calendar.months, curves, views.colours[name]
        ),
    )


def what_if(page: Page, views: Views) -> None:
    model = _model(page, views, _validatable(views))
    record, months = model.record, _length(page, views)
    page.lead = (
        "Tick the values that a researcher might have searched, and see what they would have "
        "reported."
    )
    levels = views.grids[record.name].levels
    where = {
        key: page.many(f"v.{key}", key, {v: format_value(v, 3) for v in levels[key]})
        for key in record.varied
    }
    _presets(page, model, months)
    if not all(where.values()):
        page.notes.append("Tick at least one value of each hyperparameter.")
        return
    allowed = sub_grid(record, where)
    selections = {
        "the ticked values": validate(model, months, allowed),
        "the full grid": validate(model, months),
    }
    rows = [
        {"searched": name, "configurations": count} | scores_of(selection.path)
        for (name, selection), count in zip(
            selections.items(), (int(allowed.sum()), len(allowed)), strict=True
        )
    ]
    reported = pl.DataFrame(rows)["searched", "configurations", "status", *_SCORE_LABELS]
    curves = {name: selection.path.gain[0].cumsum() for name, selection in selections.items()}
    chosen = selection_table([selections["the ticked values"]])
    page.parts = present(
        table_of(
            "What they would have reported",
            reported,
            f"Validated on {months} months.",
            1,
            **_SCORE_LABELS,
        ),
        over_time.compared_cssed(
            "CSSED", model.calendar.months, curves, views.colours[record.name]
        ),
        table_of(
            "Chosen at each refit",
            chosen.select("refit", *(key for key in record.varied if key in chosen)),
        ),
    )


def _presets(page: Page, model: StoredModel, months: int) -> None:
    record = model.record
    links = {"The full grid": "?" + urlencode({"model": record.name, "validation": months})}
    for earlier in earlier_studies.STUDIES:
        if record.family not in earlier.families:
            continue
        common = earlier_studies.overlap(earlier, record)
        query = {
            "model": record.name,
            "validation": common.validation_months or months,
            "preset": earlier.name,
        }
        links[earlier.name] = "?" + urlencode(
            query | {f"v.{k}": v for k, v in common.where.items()}, doseq=True
        )
        if page.asked("preset") == earlier.name:
            gaps = (
                f"It does not cover: {'; '.join(common.gaps)}."
                if common.gaps
                else "It covers all of it."
            )
            page.notes.append(f"The grid of {earlier.name}, as far as this study has it. {gaps}")
    page.link_rows["Presets"] = links


def through_time(page: Page, views: Views) -> None:
    name = _model(page, views, list(views.study.models)).record.name
    page.parts = views.over_time(name)
    if views.lengths:
        models = list(views.study.models.values())
        page.parts += present(
            over_time.validated_cssed(models, _length(page, views), views.colours)
        )


def searches(page: Page, views: Views) -> None:
    record = _model(page, views, _searched(views)).record
    ways = tables.validated_tables(views.table("validated", family=record.family))[-1:]
    page.parts = present(*ways) + views.search(record.name) + views.over_time(record.name)


def cross_section(page: Page, views: Views) -> None:
    page.lead = "Where and when the validated forecasts work."
    page.parts = views.cross_section(_length(page, views))


def portfolios(page: Page, views: Views) -> None:
    page.lead = "Firms are sorted on the validated forecasts each month."
    weightings = {w: w for w in views.table("portfolios")["weighting"]}
    page.parts = views.portfolios(
        _length(page, views), page.one("weighting", "Weighting", weightings)
    )


def analysis(topic: analyses.Topic, page: Page, views: Views) -> None:
    name = _model(page, views, topic.models(views)).record.name
    page.lead = topic.lead
    page.parts = topic.parts_of(analyses.Analysed(views, name, _length(page, views)))
    if not page.parts:
        page.notes.append("This model has no such results for that validation length.")


def data_page(page: Page, views: Views) -> None:
    record = views.study.manifest.data
    page.lead = data.describe(record)
    page.parts = [
        *data.parts(record),
        *analyses.correlation_parts(views),
        table_of("Everything tried", views.table("disclosure"), text_columns=4),
    ]


def compare(page: Page, first: Views, second: Views) -> None:
    both, metric = {"A": first, "B": second}, _metric(page)
    page.lead = " ".join(f"{tag} is {views.study.manifest.name}." for tag, views in both.items())
    if first.study.manifest.data.fingerprint != second.study.manifest.data.fingerprint:
        page.notes.append(
            "The two studies have different data, so their figures need not be comparable."
        )
    palette = colours(dict.fromkeys([*first.study.models, *second.study.models]))
    pairs = [
        (f"{name} ({tag})", name, views)
        for name in palette
        for tag, views in both.items()
        if name in views.configs
    ]

    def stacked(table: str) -> pl.DataFrame:
        return pl.concat(
            views.table(table, model=name).with_columns(model=pl.lit(label))
            for label, name, views in pairs
        )

    grids, fills = (
        {label: v.configs[n] for label, n, v in pairs},
        {label: palette[n] for label, n, _ in pairs},
    )
    settings = (
        v.table("disclosure", run="present").drop("run").rename({"values": tag})
        for tag, v in both.items()
    )
    differences = next(settings).join(
        next(settings),
        on=["part", "setting"],
        how="full",
        coalesce=True,
        maintain_order="left_right",
    )
    page.parts = present(
        sensitivity.side_by_side(grids, stacked("validated"), fills, METRICS[metric]),
        tables.summary_table(stacked("summary")),
        tables.snooping_table(stacked("snooping")),
        table_of(
            "Where their settings differ",
            differences.filter(pl.col("A").ne_missing(pl.col("B"))),
            text_columns=4,
        ),
    )


def pages_of(views: Views) -> dict[str, tuple[str, Callable[[Page, Views], None]]]:
    """By path: only those that this study has something for."""
    every: dict[str, tuple[str, Callable[[Page, Views], None], object]] = {
        "": ("Overview", overview, True),
        "sensitivity": ("Sensitivity", sensitivities, _with_choice(views)),
        "what-if": ("What if", what_if, _validatable(views)),
        "over-time": (
            "Over time",
            through_time,
            views.lengths or views.table("configs", status="ok").height,
        ),
        "searches": ("Searches", searches, _searched(views)),
        "cross-section": ("Cross-section", cross_section, views.lengths),
        "portfolios": ("Portfolios", portfolios, views.lengths),
        **{
            path: (topic.title, partial(analysis, topic), topic.models(views))
            for path, topic in analyses.TOPICS.items()
        },
        "data": ("Data", data_page, True),
    }
    return {path: (title, fill) for path, (title, fill, wanted) in every.items() if wanted}
