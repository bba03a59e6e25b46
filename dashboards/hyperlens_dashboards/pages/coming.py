"""The page "Coming month": what `predict` last said, and how its predictions have done."""

import polars as pl

from hyperlens.common.significance import CAUTIONS, SIGNIFICANT_EVIDENCE
from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import prediction as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import SCORE_LABELS, Part, Table, non_empty, table_of
from hyperlens_dashboards.pages.protocol import Page, Question, Section

_AT_EACH_END, _MONTHS_LISTED = 10, 24
_RECORD = (
    "month model made live r2_oos r2_from_selection rank_ic long_short rule_return evidence "
    "decay_evidence revision later "
    "kept_returns model_change"
)


def _firms_table(rows: pl.DataFrame, title: str) -> Table:
    rows = rows.sort("forecast", descending=True, maintain_order=True)
    if len(rows) > 2 * _AT_EACH_END:
        rows = pl.concat([rows.head(_AT_EACH_END), rows.tail(_AT_EACH_END)])
    of_forecast = ("forecast", "grid_low", "grid_high", "agreement", "volatility", "se")
    figures = (*of_forecast, "weight", "return")
    known = (name for name in figures if name in rows and rows[name].count())
    shown = rows.select("id", "rank", *(pl.col(name) * 100 for name in known))
    formats = [{"id": "", "rank": ",", "agreement": ".0f"}.get(n, "z.2f") for n in shown.columns]
    cells = [
        [
            "" if value is None else format(value, how)
            for value, how in zip(row, formats, strict=True)
        ]
        for row in shown.rows()
    ]
    header = [
        name.replace("_", " ") + (" (%)" if name not in ("id", "rank") else "")
        for name in shown.columns
    ]
    caption = "Agreement is the share of the grid that has the firm on the same side of its median."
    return Table(title, header, cells, caption if "agreement" in shown else "")


def _forecast_parts(study: ShownStudy, name: str, rows: pl.DataFrame) -> tuple[str, list[Part]]:
    """The lead and the parts for one pick's forecasts."""
    first = rows.row(0, named=True)
    lead = f"{name} for {first['month']}, made on {first['made'][:10]}. {CAUTIONS[first['skill']]}"
    lead += (
        " But the study has a leak alarm, which voids that."
        if first["leak_alarm"] and first["skill"] != "no"
        else ""
    )
    if not rows["rank"].count():
        return f"{lead} It gives every firm {100 * first['forecast']:z.2f}%.", []
    parts: list[Part] = [*figures.coming_month(Subject(study, name))]
    if study.names_firms:
        parts.append(_firms_table(rows, "The highest and the lowest"))
    return lead, parts


def _record_parts(study: ShownStudy) -> list[Part]:
    record = study.table("track_record")
    by_name = figures.by_pick(study, record)
    named = pl.concat(rows.with_columns(model=pl.lit(name)) for name, rows in by_name.items())
    recent = named.filter(pl.col("month").rank("dense", descending=True) <= _MONTHS_LISTED)
    shown = recent.sort("month", descending=True, maintain_order=True).with_columns(
        pl.col("made").str.head(10), pl.col("later", "kept_returns").replace(0, None)
    )
    caption = (
        "Each month's first prediction, scored once its returns are in. It is live if it was made "
        "by the 7th of its month, and revised if its data has changed since. Later forecasts for "
        "the same month are counted, and never replace it. Returns that the data no longer has "
        "are kept. The evidence of skill and of decay is of all months so far, and is significant "
        f"at {SIGNIFICANT_EVIDENCE * len(by_name)}."
    )
    columns = [*_RECORD.split(), *(["intact"] if not record["intact"].all() else [])]
    return non_empty(
        *figures.track_record(Subject(study)),
        table_of(
            "Track record",
            shown[columns],
            columns_of("track_record"),
            caption,
            4,
            **SCORE_LABELS,
            revision="revised",
        ),
    )


def _fill(view: View, study: ShownStudy) -> None:
    if latest := figures.latest_forecasts(study):
        name = view.one("model", "Model", {name: name for name in latest})
        view.lead, view.parts = _forecast_parts(study, name, latest[name])
    view.parts += _record_parts(study)


def _sections(study: ShownStudy) -> list[Section]:
    if study.table("track_record").is_empty():
        return []
    sections = [Section(Question.NEXT, "", "", _record_parts(study))]
    for name, rows in figures.latest_forecasts(study).items():
        title, colour = f"{name}: {rows['month'][0]}", study.colours.get(rows["model"][0])
        sections.append(Section(Question.NEXT, title, *_forecast_parts(study, name, rows), colour))
    return sections


COMING = Page(
    path="coming-month",
    title="Coming month",
    fill=_fill,
    applies=lambda study: len(study.table("track_record")),
    sections=_sections,
)
