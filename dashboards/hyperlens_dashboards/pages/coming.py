"""The page "Coming month": what `predict` last said, and how its predictions have done."""

import polars as pl

from hyperlens.common.significance import CAUTIONS, SIGNIFICANT_EVIDENCE
from hyperlens.common.text import counted
from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import prediction as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    EQUAL_DECILES,
    with_scope,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import SCORE_LABELS, Part, Table, table_of
from hyperlens_dashboards.pages.choosing import choose_name
from hyperlens_dashboards.pages.protocol import Page, Question, Section

_AT_EACH_END, _MONTHS_LISTED = 10, 24
_RECORD = (
    "month model made live r2_oos r2_from_selection rank_ic long_short rule_return evidence "
    "decay_evidence revision later "
    "kept_returns model_change"
)


def _ties_note(forecasts: pl.Series) -> str:
    """What to say of firms that are left out, though a listed one has their forecast."""
    left_out = forecasts[_AT_EACH_END:-_AT_EACH_END]
    last_listed = {"highest": forecasts[_AT_EACH_END - 1], "lowest": forecasts[-_AT_EACH_END]}
    notes = [
        f" The list of the {end} cuts through a tie, and leaves out {counted(int(tied), 'firm')} "
        f"with the same forecast of {100 * value:z.2f}%."
        for end, value in last_listed.items()
        if (tied := (left_out == value).sum())
    ]
    return "".join(notes)


def _firms_table(rows: pl.DataFrame, title: str) -> Table:
    rows, ties = rows.sort("forecast", descending=True, maintain_order=True), ""
    if len(rows) > 2 * _AT_EACH_END:
        ties = _ties_note(rows["forecast"])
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
    return Table(title, header, cells, ((caption if "agreement" in shown else "") + ties).strip())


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
        table = _firms_table(rows, "The highest and the lowest")
        parts += with_scope(figures.forecast_scope(name, rows), table)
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
    rules = f"long short is of {EQUAL_DECILES}, and rule return of each forecast's own rule"
    return with_scope(
        figures.record_scope(recent, rules),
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
        # A pick's name can say more than its model's, which is what other pages have chosen.
        names = {rows["model"][0]: name for name, rows in reversed(latest.items())}
        if (asked := view.asked("model")) in names and asked not in latest:
            name = view.one("model", "Model", {n: n for n in latest}, names[asked], names)
        else:
            default = names[study.leading(list(reversed(names)))]
            name = choose_name(view, study, {n: n for n in latest}, default)
        view.lead, view.parts = _forecast_parts(study, name, latest[name])
    view.parts += _record_parts(study)


def _sections(study: ShownStudy) -> list[Section]:
    if study.table("track_record").is_empty():
        return []
    sections = [Section(_record_parts(study))]
    for name, rows in figures.latest_forecasts(study).items():
        title, colour = f"{name}: {rows['month'][0]}", study.colours.get(rows["model"][0])
        lead, parts = _forecast_parts(study, name, rows)
        sections.append(Section(parts, title, lead, colour))
    return sections


COMING = Page(
    path="coming-month",
    title="Coming month",
    question=Question.NEXT,
    fill=_fill,
    applies=lambda study: len(study.table("track_record")),
    needs="a prediction. Run hyperlens predict STUDY, which forecasts the coming month and starts "
    "the track record",
    sections=_sections,
)
