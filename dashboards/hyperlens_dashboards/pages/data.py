"""The page "Data": the account of a study's rows, which `hyperlens check` also prints."""

import itertools

import polars as pl

from hyperlens.common.text import counted, listed
from hyperlens.results import DataRecord
from hyperlens_dashboards.catalogue import data as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    PANEL,
    Forecasts,
    Scope,
    panel_scope,
    scoped,
    with_scope,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.data import (
    firms_by_month,
    firms_over_time,
    missing_by_year,
    return_histogram,
)
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, Table, non_empty, table_of
from hyperlens_dashboards.pages.protocol import Page, Question, Section

_MOST_FEATURES_LISTED = 25


def describe(record: DataRecord) -> str:
    """The panel's size and gaps, in two sentences."""
    empty = [month for month, firms in firms_by_month(record).items() if not firms]
    return (
        f"{record.rows:,} firm-months of {counted(record.firms, 'firm')}, {record.first_month} to "
        f"{record.last_month}, with {counted(len(record.features), 'feature')}. "
        f"Gaps: {counted(record.firms_with_gaps, 'firm')} with months missing in between; "
        + (f"no rows at all in {listed(empty)}." if empty else "no month is empty.")
    )


def row_account(record: DataRecord) -> Table:
    """The rows read, dropped and kept."""
    added = [("added: months between reports", record.rows_added)] if record.rows_added else []
    dropped = ((f"dropped: {reason}", count) for reason, count in record.dropped.items())
    counts = [("read", record.rows_read), *added, *dropped, ("in the panel", record.rows)]
    caption = "A dropped row is counted under the first reason that applies."
    return Table(
        "Every row accounted for", ["what", "rows"], [[k, f"{n:,}"] for k, n in counts], caption
    )


def coverage(record: DataRecord) -> Table:
    """The months and firms in each year."""
    rows = []
    for year, months in itertools.groupby(firms_by_month(record).items(), lambda item: item[0][:4]):
        firms = [count for _, count in months]
        rows.append([year, *(f"{n:,}" for n in (sum(map(bool, firms)), min(firms), max(firms)))])
    return Table("Coverage", ["year", "months", "fewest firms", "most firms"], rows, "")


def missing(record: DataRecord) -> Table:
    """The share of each feature that was missing."""
    shares = sorted(((s, name) for name, s in record.missing.items() if s), reverse=True)
    rows = [[name, f"{100 * share:.1f}"] for share, name in shares[:_MOST_FEATURES_LISTED]]
    if len(shares) > len(rows):
        rows.append(
            [f"{len(shares) - len(rows)} more, at most", f"{100 * shares[len(rows)][0]:.1f}"]
        )
    return Table(
        "Missing before imputation", ["feature", "%"], rows, "Features not listed are complete."
    )


def evidence(record: DataRecord) -> list[Part]:
    """The pictures and tables of a panel that has no study folder yet."""
    pictures = firms_over_time(record), return_histogram(record), missing_by_year(record)
    return with_scope(panel_scope(record), *pictures, *_tables(record))


def _tables(record: DataRecord) -> list[Part]:
    notes = [[text] for _, text in record.notices]
    return non_empty(
        row_account(record),
        missing(record),
        Table("Notices", ["said while the data was prepared"], notes, ""),
    )


def _parts(study: ShownStudy) -> list[Part]:
    subject = Subject(study)
    return scoped(
        subject,
        PANEL,
        *figures.firms_by_month(subject),
        *figures.return_histogram(subject),
        *figures.missing_values(subject),
        *_tables(study.details.manifest.data),
        *figures.feature_correlations(subject),
    )


def _disclosure(study: ShownStudy) -> list[Part]:
    """The table `disclosure`, with the models' grids first and the software last."""
    rows = study.table("disclosure").sort(
        pl.col("setting").str.contains("^(software|fitted .*|boosting|.*fingerprint)$"),
        ~pl.col("part").str.starts_with("model "),
        maintain_order=True,
    )
    table = table_of("Everything tried", rows, {}, text_columns=4)
    return scoped(Subject(study), Scope(Forecasts.TRIED), table)


def _fill(view: View, study: ShownStudy) -> None:
    view.lead = describe(study.details.manifest.data)
    view.parts = _parts(study) + _disclosure(study)


def _sections(study: ShownStudy) -> list[Section]:
    lead = "What a paper should state, so that readers can judge the search."
    return [
        Section(_parts(study), "The panel", describe(study.details.manifest.data)),
        Section(_disclosure(study), "Disclosure", lead),
    ]


DATA = Page(path="data", title="Data", question=Question.DATA, fill=_fill, sections=_sections)
