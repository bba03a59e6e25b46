"""The section on the data, the schedule and the search."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from hyperlens.appendix.draft import ALL, Draft, all_named
from hyperlens.appendix.tables.of_study import arranged
from hyperlens.common.columns import Unit
from hyperlens.common.paper_table import Panel, PaperTable
from hyperlens.common.text import counted, in_prose, month_in_words
from hyperlens.results import DataRecord

_MOST_FEATURES = 200


def data_and_search(draft: Draft) -> Iterator[str]:
    """Yield the paragraphs on the sample, on the walk forward, and on all that was tried."""
    record, calendar = draft.details.manifest.data, draft.details.calendar
    facts: dict[str, int | str] = {
        "firm_months": record.rows,
        "firms": record.firms,
        "features": len(record.features),
        "first_month": month_in_words(record.first_month),
        "last_month": month_in_words(record.last_month),
        "first_test_month": month_in_words(calendar.months[0]),
        "last_test_month": month_in_words(calendar.months[-1]),
        "test_months": len(calendar.months),
        "test_firm_months": int(calendar.starts[-1]),
        "refits": len(calendar.refits),
    }
    said = {
        name: draft.fact(name, value, Unit.COUNT if isinstance(value, int) else Unit.TEXT)
        for name, value in facts.items()
    }
    source = "is simulated. It has" if "simulate" in draft.details.manifest.study["data"] else "has"
    features = "feature" if len(record.features) == 1 else "features"
    yield (
        f"The panel {source} {said['firm_months']} firm-months of {said['firms']} firms, from "
        f"{said['first_month']} to {said['last_month']}, and {said['features']} {features} "
        f"({draft.table('sample', _sample(draft, facts))}). The forecasts are tested from "
        f"{said['first_test_month']} to {said['last_test_month']}. "
        f"{_schedule(draft, said['refits'])}"
    )
    yield " ".join(_search(draft))


def _sample(draft: Draft, facts: dict[str, int | str]) -> PaperTable:
    record = draft.details.manifest.data

    def rows(values: dict[str, int | str]) -> list[list[str]]:
        return [
            [n[0].upper() + n[1:], f"{v:,}" if isinstance(v, int) else v] for n, v in values.items()
        ]

    worded = {n.replace("m_m", "m-m").replace("_", " "): value for n, value in facts.items()}
    panels = [Panel("", rows(worded | {"fingerprint of the data": record.fingerprint}))]
    if record.features:
        panels[0] = Panel("", [*panels[0].rows, ["Names of the features", _features(record)]])
    if record.dropped:
        panels.append(Panel("Rows that were dropped, by reason", rows(dict(record.dropped))))
    note = (
        "The counts are of the panel as the models saw it. The fingerprint is a hash of its ids, "
        "returns and features, by which a replication can tell that it has the same data."
    )
    return PaperTable("The sample", "", ["", "Value"], panels, note)


def _features(record: DataRecord) -> str:
    prefix = "industry_" if record.industry else None
    names = [name for name in record.features if not (prefix and name.startswith(prefix))]
    if dummies := len(record.features) - len(names):
        names.append(f"{counted(dummies, 'indicator')} of industries")
    return in_prose(names, _MOST_FEATURES)


def _schedule(draft: Draft, refits: str) -> str:
    sentences = []
    if any(record.source is None for record in draft.details.models.values()):
        times = "once" if len(draft.details.calendar.refits) == 1 else f"{refits} times"
        sentences.append(f"Models are fitted {times}, on earlier months only.")
    if made := [name for name, record in draft.details.models.items() if record.source]:
        sentences.append(
            f"The forecasts of {all_named(made)} were made elsewhere, so this study cannot show "
            "that they used earlier months only."
        )
    if draft.validation is None:
        draft.lacking["what validation would have picked"] = "schedule.validation"
    else:
        sentences.append(
            f"At each refit, the last {draft.fact('validation_months', draft.validation)} months "
            r"of validation choose among a model's configurations. The resulting forecasts are "
            r"the model's \emph{pick}: what a researcher would have got without hindsight."
        )
    if len(draft.details.designs) > 1:
        designs = draft.fact("designs", len(draft.details.designs))
        sentences.append(f"There are {designs} designs, and the picks shown are of the first.")
    return " ".join(sentences)


def _search(draft: Draft) -> Iterator[str]:
    rows = draft.results.table("disclosure")
    table = draft.table("disclosure", _disclosure(draft, rows))
    yield rf"As \citet{{kalfa2025}} ask, {table} discloses every grid, range and seed."
    tried = draft.number("scorecard", "tried", model=ALL)
    if (draft.value("scorecard", "tried", model=ALL) or 0) > 1:
        yield (
            f"In all, {tried} forecasts were scored on the test months, and the test of skill "
            "allows for every one of them. That counts configurations, picks and other ways of "
            "choosing, and those of any earlier runs of this study."
        )
    if draft.left_out:
        yield (
            f"The study also has {all_named(draft.left_out)}, which this appendix does not show. "
            "Whatever it says of all models includes them."
        )
    yield "No test can allow for what was tried outside this study."


def _disclosure(draft: Draft, rows: pl.DataFrame) -> PaperTable:
    def titled(part: str) -> str:
        return (part[0].upper() + part[1:]).replace("_", " ", 0 if part.startswith("model ") else 1)

    def values(row: dict[str, str]) -> str:
        if row["setting"] == "exclude_ids":  # Their stand-ins say nothing to a reader.
            return counted(row["values"].count(",") + 1, "firm")
        return row["values"]

    # One such row for a model only repeats the study's software.
    rows = rows.filter(
        (pl.col("setting") != "fitted with") | (pl.len().over("part", "setting") > 1)
    )
    parts = list(dict.fromkeys(rows["part"]))
    ordered = rows.sort(
        pl.col("run") != "present",
        "run",
        pl.col("part").str.starts_with("model "),
        pl.col("part").replace_strict(parts, range(len(parts))),
        maintain_order=True,
    )
    panels = [
        Panel(
            titled(part) + ("" if run == "present" else f", in {run.replace(' ', ' run ')}"),
            [[row["setting"], values(row)] for row in some.iter_rows(named=True)],
        )
        for (run, part), some in ordered.group_by("run", "part", maintain_order=True)
    ]
    note = (
        "Settings have the names of the study file, with every default written out. Several values "
        "of a model's hyperparameter are a grid. An earlier run lists only what it had set "
        "otherwise."
    )
    return replace(
        arranged(draft.results, "disclosure", rows),
        header=["Setting", "Values"],
        panels=panels,
        note=note,
        stub=1,
    )
