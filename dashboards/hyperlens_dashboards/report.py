"""The report: one HTML file that needs no server and no network."""

from dataclasses import dataclass
from importlib.resources import files

from markupsafe import Markup
from plotly.offline import get_plotlyjs

from hyperlens.store.study import StoredStudy
from hyperlens_dashboards.figures.style import METRICS
from hyperlens_dashboards.layout.html import TEMPLATES
from hyperlens_dashboards.layout.parts import Part, table_of
from hyperlens_dashboards.pages import analysis as analyses
from hyperlens_dashboards.pages import data
from hyperlens_dashboards.pages.descriptions import describe_model, describe_study
from hyperlens_dashboards.pages.study import Views


@dataclass(frozen=True)
class Section:
    title: str
    lead: str
    parts: list[Part]
    colour: str | None = None


def render_report(study: StoredStudy) -> str:
    def asset(name: str) -> Markup:
        return Markup(files("hyperlens_dashboards").joinpath("assets", name).read_text("utf-8"))

    return TEMPLATES.get_template("report.html").render(
        manifest=study.manifest,
        lead=describe_study(study),
        alarms=data.alarms(study.manifest.data),
        sections=_sections(Views(study)),
        metrics=METRICS,
        style=asset("page.css"),
        scripts=[Markup(get_plotlyjs()), asset("parts.js")],
    )


def _sections(views: Views) -> list[Section]:
    study, length = views.study, views.usual_length
    sections = [
        Section(
            "Overview",
            "Is the R² the model, or the choice of hyperparameters?",
            views.overview(list(METRICS)),
        )
    ]
    if length is not None:
        lead = "What a researcher would have got by choosing on the months before each refit."
        sections.append(Section("Validation", lead, views.validation(views.lengths)))
    months = range(len(study.calendar.months))
    for name, model in study.models.items():
        parts = views.search(name)
        if name in views.grids:
            parts = [part for metric in METRICS for part in views.sensitivity(name, metric, months)]
            parts += views.sparsity(name) + views.corners(name, "r2_oos", months) if parts else []
        parts += views.over_time(name)
        sections.append(Section(name, describe_model(model.record), parts, views.colours[name]))
    if length is not None:
        lead = f"Of the forecasts validated on {length} months."
        weightings = views.table("portfolios")["weighting"].unique(maintain_order=True)
        sections += [
            Section("Cross-section", lead, views.cross_section(length)),
            Section(
                "Portfolios", lead, [p for w in weightings for p in views.portfolios(length, w)]
            ),
        ]
        for topic in analyses.TOPICS.values():
            for name in topic.models(views):
                parts = topic.parts_of(analyses.Analysed(views, name, length))
                title, colour = f"{topic.title}: {name}", views.colours[name]
                sections += [Section(title, f"{topic.lead} {lead}", parts, colour)] * bool(parts)
    record = study.manifest.data
    disclosure = table_of("Everything tried", views.table("disclosure"), text_columns=4)
    return [
        *sections,
        Section(
            "Data", data.describe(record), data.parts(record) + analyses.correlation_parts(views)
        ),
        Section(
            "Disclosure",
            "What a paper should state, so that readers can judge the search.",
            [disclosure],
        ),
    ]
